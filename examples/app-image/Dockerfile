# An application's own image, with Lockstep in it. Each --target is one way in.
ARG BASE_IMAGE=node:24-slim
ARG DISTROLESS_IMAGE=distroless-nodejs:nonroot
ARG LOCKSTEP_IMAGE=lockstep:0.1.0

FROM ${LOCKSTEP_IMAGE} AS lockstep

FROM ${BASE_IMAGE} AS build
WORKDIR /srv/shop
COPY package.json tsconfig.json ./
COPY src src
# Both secrets are optional. They are for a private registry, or a proxy with a CA of its own.
RUN --mount=type=secret,id=npmrc,target=/root/.npmrc --mount=type=secret,id=cafile \
    if [ -s /run/secrets/cafile ]; then export npm_config_cafile=/run/secrets/cafile; fi \
    && npm install && npm run build && npm prune --omit=dev && rm -r src

# From the tarball that `npm pack` makes in Lockstep's clone.
FROM build AS packed
COPY sequelize-lockstep-*.tgz lockstep.tgz
RUN --mount=type=secret,id=npmrc,target=/root/.npmrc --mount=type=secret,id=cafile \
    if [ -s /run/secrets/cafile ]; then export npm_config_cafile=/run/secrets/cafile; fi \
    && npm install --omit=dev ./lockstep.tgz
USER node
CMD ["node", "dist/server.js"]

# From Lockstep's image, into one that has no shell and whose entry point is Node.
FROM ${DISTROLESS_IMAGE} AS distroless
COPY --from=lockstep /opt/lockstep /opt/lockstep
COPY --from=build /srv/shop /srv/shop
WORKDIR /srv/shop
CMD ["dist/server.js"]

# From Lockstep's image.
FROM build AS copied
COPY --from=lockstep /opt/lockstep /opt/lockstep
USER node
CMD ["node", "dist/server.js"]
