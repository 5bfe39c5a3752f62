FROM python:3.11-slim

# Numba's own cache goes beside the kernels and results, where the server's user may write and a volume keeps it.
ENV PATH=/opt/epiphase/bin:$PATH \
    EPIPHASE_ADDRESS=0.0.0.0 \
    EPIPHASE_PORT=5006 \
    EPIPHASE_CACHE_DIR=/var/cache/epiphase \
    NUMBA_CACHE_DIR=/var/cache/epiphase/numba \
    MPLCONFIGDIR=/var/cache/epiphase/matplotlib

RUN useradd --uid 10001 --create-home epiphase && install -d -o epiphase /var/cache/epiphase

WORKDIR /usr/src/epiphase
COPY . .
RUN python -m venv /opt/epiphase && /opt/epiphase/bin/pip install --no-cache-dir -c constraints.txt .

USER 10001
WORKDIR /home/epiphase
# Machine code is kept for each type of processor. On another type, the first start compiles it again into the volume.
RUN epiphase warm --kernels

VOLUME /var/cache/epiphase
EXPOSE 5006
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['EPIPHASE_PORT']), timeout=8); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["epiphase", "serve", "--no-browser"]
