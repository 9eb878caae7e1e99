# The least to set: image.repository, image.tag and database.existingSecret.

# For a parent chart's `condition: lockstep.enabled`.
enabled: true
nameOverride: ''
fullnameOverride: ''
# On the Job, its pod and the ServiceAccount.
commonLabels: {}
# Also read: global.imageRegistry, for a repository that names no registry, and global.imagePullSecrets.
# The names of Secrets, ConfigMaps and the ServiceAccount are templates: '{{ .Release.Name }}-database'.

# Your application's image with Lockstep in it, or Lockstep's with your migrations added.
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
# For an image whose entry point is Node, as distroless's is. What to do belongs in migrate.command.
args: []
workingDir: ''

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
    # Or a ConfigMap with the CA. Only the keys that are named here are mounted.
    existingConfigMap: ''
    caKey: ca.crt
    certKey: ''
    keyKey: ''

migrations:
  # Mounted over the migrations folder. For a hook it must be up to date before the release starts.
  existingConfigMap: ''

# Each is the MIGRATE_ variable of the same name. Empty leaves Lockstep's default.
migrate:
  # up, seed, undo, status, history, wait, resolve or baseline.
  # undo needs `to`, `name` or `undoRelease`. It and resolve run only as a hook.
  command: up
  to: ''
  name: ''
  undoRelease: ''
  # For `up`, empty is pre, which leaves the post-deploy files to postDeploy. With all, they run before the rollout.
  phase: ''
  # The name under which changes are recorded. Empty is the image.
  release: ''
  as: ''
  dryRun: false
  check: false
  createDatabase: false
  # Takes up a half-applied migration at the statement that failed.
  resume: false
  # After `up`, runs the seeders that have not run yet.
  seed: false
  # Turns undo, status, resolve and baseline to the seeders.
  seeders: false
  seedersPath: ''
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
  # For the Job, empty is a little less than job.activeDeadlineSeconds, so that Lockstep ends first.
  timeout: ''
  # After SIGTERM, for work that can be rolled back…
  shutdownGrace: 20s
  # …and for work that cannot. For the Job, empty is job.activeDeadlineSeconds.
  shutdownLimit: ''
  maxLag: ''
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
  # Empty keeps a finished Job, and its log, until the next run. Without `hook`, make it longer than Helm's --timeout.
  ttlSecondsAfterFinished: ''
  # Empty is migrate.shutdownLimit plus 15. One that is set also bounds that limit.
  terminationGracePeriodSeconds: ''
  # These win over the chart's own, such as helm.sh/hook-delete-policy. An empty one takes the chart's away.
  annotations: {}
  labels: {}
  # For a Job that a person starts beside the release's own, as the guide to a failed deploy does.
  nameSuffix: ''

# With any of the first three, every container runs its command for each tenant.
tenants:
  # Names, and patterns with a star. Beside a query or a Secret, they choose among its tenants.
  names: []
  query: ''
  # A Secret with a name or a URL on each line of that key.
  existingSecret: ''
  key: tenants
  # On PostgreSQL: schema or database.
  kind: ''
  sharedSchema: ''
  # Creates those that do not exist.
  create: false
  # They go first, before every shard.
  canary: []
  # In each pod. Each is a process of about 130 MB, so raise resources.limits.memory with it.
  concurrency: 2
  # For each shard.
  maxFailures: ''
  # More than 1 makes an Indexed Job with so many pods, and needs Kubernetes 1.29.
  shards: 1
  # So many tenants may be behind when an init container's `wait` lets its pod start.
  tolerate: 0

# A second Job, which applies the post-deploy files once the rollout is over (PostSync under Argo CD).
postDeploy:
  enabled: false
  # Their names, each a template. A container of each must have this chart's image, or its init container, or a variable
  # MIGRATE_RELEASE with the value of the template "lockstep.release".
  deployments: []
  # How long the rollout may take. Empty is 1h.
  rolloutTimeout: ''
  # How long to wait after it, which is the time that you have to roll back.
  delay: ''
  backoffLimit: 6
  # These win over the chart's own. An empty one takes the chart's away.
  annotations: {}

# For the template "lockstep.initContainer".
initContainer:
  # wait or up.
  command: wait
  # The application's own Secret, with the same keys. Empty is database.existingSecret.
  existingSecret: ''
  # With a Secret of its own it gets these, and not database.user, extraEnvFrom, or a login or Secret in extraEnv.
  # Without a user or database.userKey, that Secret's key "username" is tried.
  user: ''
  extraEnv: []
  extraEnvFrom: []

serviceAccount:
  # Without `create`, a `name` is an existing account, which is left alone. With no name, annotations create one too.
  create: false
  name: ''
  annotations: {}
automountServiceAccountToken: false

# Containers that run beside the Job and end with it, such as a SQL proxy. They need Kubernetes 1.29.
sidecars: []
# Ordinary ones, which run to their end after the sidecars have started.
initContainers: []

# A value is a template if it refers to .Release, .Values or .Chart, or has an include. Any other stays text.
# A variable here wins over the chart's own, and one in initContainer.extraEnv wins over both.
extraEnv: []
# This can be the only source of the database's address.
extraEnvFrom: []
extraVolumes: []
extraVolumeMounts: []

resources:
  requests:
    cpu: 100m
    memory: 128Mi
  limits:
    memory: 512Mi
# The share of that limit for Node's heap, which by itself takes half. It is set through NODE_OPTIONS, unless extraEnv
# has that. 0 keeps the NODE_OPTIONS of the image or of extraEnvFrom.
heapPercent: 75

podLabels: {}
podAnnotations:
  # Where a mesh injects its proxy, these make it one that ends with the Job. They inject nothing themselves.
  sidecar.istio.io/nativeSidecar: 'true'
  config.alpha.linkerd.io/proxy-enable-native-sidecar: 'true'

# The "restricted" Pod Security Standard. For an image with `USER node`, or none, set securityContext.runAsUser: 1000.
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
