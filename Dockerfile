ARG BASE_IMAGE=node:24-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY package.json package-lock.json .npmrc ./
# Both secrets are optional. They are for a private registry, or a proxy with a CA of its own.
RUN --mount=type=secret,id=npmrc,target=/root/.npmrc --mount=type=secret,id=cafile \
    if [ -s /run/secrets/cafile ]; then export npm_config_cafile=/run/secrets/cafile; fi \
    && npm ci --ignore-scripts --no-audit --no-fund \
    && mkdir /production && cp package.json package-lock.json /production \
    && npm ci --prefix /production --omit=dev --omit=optional --omit=peer --ignore-scripts --prefer-offline --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build \
    && cp -r dist /production \
    && rm -rf /production/package-lock.json /production/node_modules/@types \
    && find /production -type f \( -name '*.map' -o -name '*.d.ts' \) -delete

FROM ${BASE_IMAGE} AS runtime
ARG VERSION=0.1.0
ARG REVISION=unknown
LABEL org.opencontainers.image.title="Lockstep" \
      org.opencontainers.image.description="A database migration job for Sequelize projects" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}"
COPY --from=build /production /opt/lockstep
# NODE_PATH lets a migration or a config file require pg, mysql2 or dotenv without bringing them.
ENV NODE_ENV=production NODE_PATH=/opt/lockstep/node_modules NODE_COMPILE_CACHE=/opt/lockstep/cache
RUN ln -s /opt/lockstep/dist/cli.js /usr/local/bin/lockstep && install -d -o 1000 /opt/lockstep/cache
WORKDIR /app
USER 1000:1000
# Node keeps this cache by user id. Under another id everything works, only without it.
RUN node -e "for (const name of ['cli/command', 'dialects/postgres/driver', 'dialects/mysql/driver', 'execute/runner']) require('/opt/lockstep/dist/' + name); require('sequelize'); require('acorn'); require('/opt/lockstep/dist/execute/umzug').loadUmzug()"
ENTRYPOINT ["node", "/opt/lockstep/dist/cli.js"]

# Only for trying Lockstep out: docker build --target example
FROM runtime AS example
COPY migrations /app/migrations

# Last, so that a plain build gives the image with no migrations in it.
FROM runtime
