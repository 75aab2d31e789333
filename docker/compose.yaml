# From the folder that holds your cases, and will hold your results:
#
#     export HOST_USER="$(id -u):$(id -g)"
#     docker compose -f path/to/docker/compose.yaml run --rm dhfem dhfem run channel
name: dhfem

services:
  dhfem:
    image: dhfem
    platform: linux/amd64
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        BASE: ${BASE:-debian:trixie-slim}
    user: ${HOST_USER:-1000:1000}
    volumes:
      - ${PWD:-..}:/work
    init: true
    shm_size: 1gb # ranks exchange messages through shared memory
    stop_grace_period: 2m # to finish the step and write a checkpoint
