args: [/opt/lockstep/dist/cli.js]
workingDir: /srv/shop
migrate:
  dir: dist/migrations
