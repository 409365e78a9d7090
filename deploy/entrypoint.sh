# numba reads a cache only from a folder that it can write to. /dev/shm is one even under a read-only root.
{ mkdir -p "$NUMBA_CACHE_DIR" && cp -R /opt/streamer/kernels/. "$NUMBA_CACHE_DIR"; } ||
    echo "streamer: cannot copy the compiled kernels, so this start is slow: make NUMBA_CACHE_DIR writable" >&2
exec streamer "$@"
