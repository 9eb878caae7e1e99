command: [node, /opt/lockstep/dist/cli.js]
workingDir: /srv/shop
migrate:
  dir: dist/migrations
# Kubernetes cannot tell that the name in `USER node` is not root.
securityContext:
  runAsUser: 1000
