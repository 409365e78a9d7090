#!/bin/sh
# containers.sh COMMAND...: build the worker's image, then run COMMAND with an engine and the images in its variables.
#
# CONTAINER_ENGINE   docker or podman. The default is Docker where it has a socket, or where there is no Podman.
# STAND_INS          yes builds stand-ins, and no pulls the public images. The default is yes on Podman alone.
# WORKER_IMAGE       an image that is built already.
set -eu
cd "$(dirname "$0")/.."

if [ -n "${DOCKER_HOST:-}" ] || [ -S /var/run/docker.sock ] || ! command -v podman >/dev/null; then
    : "${CONTAINER_ENGINE:=docker}"
fi
export CONTAINER_ENGINE="${CONTAINER_ENGINE:-podman}"
if ! command -v "$CONTAINER_ENGINE" >/dev/null; then
    echo "There is no $CONTAINER_ENGINE on the PATH: install Docker or Podman." >&2
    exit 2
fi

serve_podman() {
    folder=$(mktemp -d)
    export DOCKER_HOST="unix://$folder/podman.sock"
    export TESTCONTAINERS_RYUK_DISABLED=true TESTCONTAINERS_CONNECTION_MODE=docker_host
    export TESTCONTAINERS_HOST_OVERRIDE=127.0.0.1
    # In its own session, to outlast Ctrl-C until the tests have cleaned up. Its errors reach them through the API.
    setsid podman --log-level=fatal system service --time=0 "$DOCKER_HOST" &
    service=$!
    trap 'kill "$service"; rm -r "$folder"' EXIT
    trap 'exit 130' INT TERM
    until [ -S "$folder/podman.sock" ]; do
        kill -0 "$service"
        sleep 0.1
    done
}

build_options=
if [ "$CONTAINER_ENGINE" = podman ]; then
    : "${STAND_INS:=yes}"
    export CONTAINERS_CONF="${CONTAINERS_CONF:-$PWD/deploy/stand-ins/containers.conf}"
    build_options="--format=docker --network=host" # The other format has no health check.
    if [ "$STAND_INS" = yes ]; then # A machine that cannot pull often has a mirror that only it trusts.
        build_options="$build_options --volume=/etc/ssl/certs:/etc/ssl/certs:ro"
    fi
    serve_podman
fi

if [ "${STAND_INS:-no}" = yes ]; then
    deploy/stand-ins/build.sh
    export BASE_IMAGE=localhost/stand-in-python KAFKA_IMAGE=localhost/stand-in-kafka
    export PROMETHEUS_IMAGE=localhost/stand-in-prometheus
fi
if [ -z "${WORKER_IMAGE:-}" ]; then
    export WORKER_IMAGE=localhost/streamer:test
    "$CONTAINER_ENGINE" build $build_options ${BASE_IMAGE:+--build-arg=BASE="$BASE_IMAGE"} \
        --file deploy/Dockerfile --tag "$WORKER_IMAGE" .
fi
"$@"
