# Any Debian-based image with Python 3.11 or later will do.
ARG BASE=python:3.11-slim

# The dependencies are installed again only when this list changes.
FROM ${BASE} AS requirements
COPY pyproject.toml /
RUN python3 -c "import tomllib; file = tomllib.load(open('/pyproject.toml', 'rb')); \
print(*file['build-system']['requires'], *file['project']['dependencies'], sep='\n')" > /requirements.txt

FROM ${BASE}
# These come first because some storage drivers compare every installed file at each later step.
RUN useradd --create-home --uid 10001 nashmesh && chown nashmesh /opt
USER nashmesh
WORKDIR /home/nashmesh
ENV PATH=/opt/venv/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
CMD ["nashmesh", "run", "cournot-20x7"]

# If there is a folder `wheels`, the dependencies come from it and nothing is downloaded. COPY needs one file that exists.
COPY LICENSE wheel[s] /opt/wheels/
COPY --from=requirements /requirements.txt /opt/
RUN python3 -m venv /opt/venv && cd /opt/wheels \
    && pip install --quiet -r /opt/requirements.txt $(ls | grep -q '\.whl$' && echo --no-index --find-links .)

COPY --chown=nashmesh . /opt/source
RUN pip install --quiet --no-index --no-deps --no-build-isolation /opt/source
