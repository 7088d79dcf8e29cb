FROM python:3.11-slim AS build
RUN python -m venv /opt/skymuster
WORKDIR /source
COPY requirements.txt .
RUN /opt/skymuster/bin/pip install --no-cache-dir --require-hashes -r requirements.txt
COPY pyproject.toml README.md ./
COPY app app
COPY migrations migrations
RUN /opt/skymuster/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
COPY --from=build /opt/skymuster /opt/skymuster
RUN useradd --uid 10001 --no-create-home --home-dir /data skymuster && install -d -o skymuster /data
USER 10001
ENV PATH=/opt/skymuster/bin:$PATH SKYMUSTER_DATABASE_URL=sqlite:////data/skymuster.db
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8000/readyz', timeout=8)"]
ENTRYPOINT ["skymuster"]
CMD ["serve", "--host", "0.0.0.0"]
