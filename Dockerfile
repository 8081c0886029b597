FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY client /src/client
COPY worker /src/worker
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -r /src \
    && useradd --uid 1000 --create-home presorted \
    && install -d -o presorted -g presorted /datasets

USER presorted
# Compile the kernels now, so that each container does not have to.
RUN python -m presorted.warm_up

VOLUME /datasets
CMD ["presorted", "worker", "--root", "/datasets"]
