# Some engines give an internal network a default route, and drop its packets later. The tests delete that route, so
# that the kernel counts every attempt to leave. Each container's command waits in gate.sh until they have.
x-gated: &gated
  environment:
    BASH_ENV: /gate.sh
  volumes:
    - ./tests/cluster/gate.sh:/gate.sh:ro

services:
  head: &node
    <<: *gated
    entrypoint: [bash, -c, 'exec "$$@"', entrypoint]
  worker: *node
  demo:
    <<: *gated
    environment:
      BASH_ENV: /gate.sh
      NUMBA_CACHE_DIR: /runs/numba  # Only the first container compiles.
