# The least to set: image.repository, image.tag and database.existingSecret.

# For a parent chart's `condition: lockstep.enabled`.
enabled: true
nameOverride: ''
fullnameOverride: ''

# Your image: Lockstep's, with your migrations added.
image:
  repository: ''
  # Quote it: YAML reads 1.10 as the number 1.1.
  tag: ''
  # sha256:…, in place of the tag or beside it.
  digest: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []
# Replaces the entry point, for an application image that has the package installed: [node_modules/.bin/lockstep]
command: []

database:
  # For a hook, this Secret must exist before the release does.
  existingSecret: ''
  # The key that holds the URL. It is not used where host or hostKey is set.
  urlKey: DATABASE_URL
  # The parts, each from a key of that Secret…
  hostKey: ''
  portKey: ''
  nameKey: ''
  userKey: ''
  passwordKey: ''
  # …or as a value. There is none for the password.
  dialect: '' # postgres, mysql or mariadb; needed where there is no URL
  host: ''
  port: ''
  name: ''
  user: ''
  # The PostgreSQL schema for migrations and history.
  schema: ''
  # DB_POOLER: session, for a pooler in session mode.
  pooler: ''
  ssl:
    # One of libpq's modes. Empty is verify-full with a CA, and otherwise prefer.
    mode: ''
    # A Secret with the CA and, if the server wants one, a client certificate and its key.
    existingSecret: ''
    caKey: ca.crt
    certKey: ''
    keyKey: ''

migrations:
  # Mounted over the migrations folder. For a hook it must be up to date before the release starts.
  existingConfigMap: ''

# Each is the MIGRATE_ variable of the same name. Empty leaves Lockstep's default.
migrate:
  # up, undo, status, wait, resolve or baseline. undo needs `to` or `name`; it and resolve run only as a hook.
  command: up
  to: ''
  name: ''
  as: ''
  dryRun: false
  check: false
  createDatabase: false
  dir: ''
  config: ''
  env: ''
  optionsPath: ''
  table: ''
  tableSchema: ''
  journal: ''
  transaction: ''
  connectTimeout: ''
  lockTimeout: ''
  ddlLockTimeout: ''
  ddlRetryFor: ''
  silenceTimeout: ''
  timeout: ''
  shutdownGrace: 20s
  strict: ''
  allowEmpty: ''
  sql: ''
  coffee: ''
  legacyOptions: ''
  logLevel: ''
  logFormat: ''

job:
  # Switch it off where an init container runs `up`.
  enabled: true
  # true: a pre-install and pre-upgrade hook (PreSync under Argo CD).
  # false: a plain Job, for a database that the same release creates.
  hook: true
  # The ServiceAccount gets one less.
  hookWeight: 0
  # Retries, for the exit codes where one can help.
  backoffLimit: 3
  # Give Helm a --timeout at least as long as you expect to need; its default is 5m.
  activeDeadlineSeconds: 1800
  # Empty keeps a finished Job, and its log, until the next run.
  ttlSecondsAfterFinished: ''
  # Empty is migrate.shutdownGrace plus 15.
  terminationGracePeriodSeconds: ''
  annotations: {}
  labels: {}

# For the template "lockstep.initContainer".
initContainer:
  # wait or up.
  command: wait
  # The application's own Secret, with the same keys. Empty is database.existingSecret.
  existingSecret: ''

serviceAccount:
  # One is also created where there are annotations. Otherwise `name` is an existing one, or empty for the default.
  create: false
  name: ''
  annotations: {}
automountServiceAccountToken: false

# Containers that run beside the Job and end with it, such as a SQL proxy. They need Kubernetes 1.29.
sidecars: []

extraEnv: []
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []

resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 512Mi

podLabels: {}
podAnnotations:
  # Where a mesh injects its proxy, these make it one that ends with the Job. They inject nothing themselves.
  sidecar.istio.io/nativeSidecar: 'true'
  config.alpha.linkerd.io/proxy-enable-native-sidecar: 'true'

# The "restricted" Pod Security Standard. The image has a numeric user, and runs as any other too.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
# Complete in itself, because the init container goes into a pod that is not ours.
securityContext:
  runAsNonRoot: true
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
  seccompProfile:
    type: RuntimeDefault

nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ''
