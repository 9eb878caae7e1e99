const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const YAML = require('yaml');
const { version } = require('../../package.json');
const { ROOT } = require('../support/command');
const { triesAll } = require('../support/depth');
const { CHART, hasHelm, HELM_VERSIONS, helmOf } = require('../support/helm');
const { typeErrorsIn, validate } = require('../support/kubernetes');
const { readPage } = require('../support/pages');

const LEAST = { image: { repository: 'shop-migrations', tag: '1.0' }, database: { existingSecret: 'db' } };
const EVERYTHING = {
  global: { anything: true },
  image: { repository: 'shop-migrations', tag: 'v1', digest: `sha256:${'a'.repeat(64)}` },
  imagePullSecrets: [{ name: 'pull' }],
  command: ['lockstep'],
  database: {
    ...{ existingSecret: 'db', dialect: 'postgres', hostKey: 'host', userKey: 'user', passwordKey: 'password' },
    ...{
      port: 6432,
      name: 'shop',
      schema: 'app',
      ssl: { existingSecret: 'tls', certKey: 'tls.crt', keyKey: 'tls.key' },
    },
  },
  migrations: { existingConfigMap: 'files' },
  migrate: {
    to: 20260105090000,
    sql: false,
    strict: true,
    ddlLockTimeout: 0,
    shutdownGrace: '1.5m',
    logLevel: 'debug',
  },
  job: { hookWeight: -3, ttlSecondsAfterFinished: 8_640_000, annotations: { note: 'no' }, labels: { team: 'shop' } },
  serviceAccount: { annotations: { 'example.com/role': 'migrator' } },
  sidecars: [{ name: 'proxy', image: 'sql-proxy', args: ['--port=6432'] }],
  extraEnv: [
    { name: 'BATCH', value: 5_000_000 },
    { name: 'TOKEN', valueFrom: { secretKeyRef: { name: 'other', key: 'token' } } },
  ],
  extraEnvFrom: [{ configMapRef: { name: 'settings' } }],
  extraVolumes: [{ name: 'scratch', emptyDir: {} }],
  extraVolumeMounts: [{ name: 'scratch', mountPath: '/tmp' }],
  podLabels: { team: 'shop' },
  nodeSelector: { disk: 'ssd' },
  tolerations: [{ operator: 'Exists' }],
  affinity: { nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [] } },
  topologySpreadConstraints: [{ maxSkew: 1, topologyKey: 'zone', whenUnsatisfiable: 'ScheduleAnyway' }],
  priorityClassName: 'high',
};

const DERIVED = {
  ...{ MIGRATE_SHUTDOWN_LIMIT: '1800s', MIGRATE_TIMEOUT: '1680s', NODE_OPTIONS: '--max-old-space-size=384' },
  ...{ MIGRATE_PHASE: 'pre', MIGRATE_RELEASE: expect.stringMatching(/^shop-migrations:(1\.0|v1@sha256:a+)$/) },
};

const podOf = (manifest) => manifest.spec.template.spec;
const envOf = (container) =>
  Object.fromEntries(
    container.env.map(({ name, value, valueFrom }) => [
      name,
      value ?? Object.values(valueFrom.secretKeyRef).sort().join(),
    ]),
  );
const rendered = [];

(hasHelm ? describe : describe.skip).each(triesAll ? HELM_VERSIONS : HELM_VERSIONS.slice(-1))(
  'Helm %s',
  (helmVersion) => {
    const helm = helmOf(helmVersion);
    function render(values, options) {
      const manifests = helm.render(values, options);
      manifests.forEach(validate);
      rendered.push(...manifests);
      return Object.fromEntries(manifests.map((manifest) => [manifest.kind, manifest]));
    }

    test('the chart lints, packages, and renders the same from the package', () => {
      expect(helm.run(['lint', '--strict', CHART, '-f', '-'], JSON.stringify(LEAST))).toContain('0 chart(s) failed');
      const dir = helm.scratch();
      helm.run(['package', CHART, '-d', dir]);
      expect(render(LEAST, { chart: join(dir, `lockstep-${version}.tgz`) })).toEqual(render(LEAST));
    });

    test('three values give a restricted hook Job that needs nothing else, and stays when it fails', () => {
      const { Job, ...others } = render(LEAST);
      expect(others).toEqual({});
      expect(Job.metadata.annotations).toEqual({
        'helm.sh/hook': 'pre-install,pre-upgrade',
        'helm.sh/hook-weight': '0',
        'helm.sh/hook-delete-policy': 'before-hook-creation',
        'helm.sh/hook-output-log-policy': 'hook-failed',
      });
      expect(Job.spec).not.toHaveProperty('ttlSecondsAfterFinished');
      expect(Job.spec).toMatchObject({ activeDeadlineSeconds: 1800 });
      expect(Job.spec.podFailurePolicy.rules).toMatchObject([
        { action: 'Ignore', onPodConditions: [{ type: 'DisruptionTarget' }] },
        {
          action: 'FailJob',
          onExitCodes: {
            containerName: podOf(Job).containers[0].name,
            operator: 'In',
            values: [1, 2, 5, 6, 8, 134, 139],
          },
        },
      ]);
      expect(podOf(Job)).not.toHaveProperty('serviceAccountName');
      expect(podOf(Job)).toMatchObject({
        ...{
          restartPolicy: 'Never',
          enableServiceLinks: false,
          automountServiceAccountToken: false,
          terminationGracePeriodSeconds: 1815,
        },
        securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
        containers: [
          {
            image: 'shop-migrations:1.0',
            resources: { requests: { cpu: '100m' }, limits: { memory: '512Mi' } },
            securityContext: {
              allowPrivilegeEscalation: false,
              readOnlyRootFilesystem: true,
              capabilities: { drop: ['ALL'] },
            },
          },
        ],
      });
      expect(envOf(podOf(Job).containers[0])).toEqual({
        DATABASE_URL: 'DATABASE_URL,db',
        MIGRATE_COMMAND: 'up',
        MIGRATE_SHUTDOWN_GRACE: '20s',
        ...DERIVED,
      });
    });

    test('every value has its effect, and the ServiceAccount is an earlier hook', () => {
      const { Job, ServiceAccount } = render(EVERYTHING);
      const { imagePullSecrets, nodeSelector, tolerations, affinity, topologySpreadConstraints, priorityClassName } =
        EVERYTHING;
      expect(ServiceAccount.metadata.annotations).toMatchObject({
        'helm.sh/hook': 'pre-install,pre-upgrade',
        'helm.sh/hook-weight': '-4',
        'example.com/role': 'migrator',
      });
      expect(Job).toMatchObject({
        metadata: { annotations: { note: 'no', 'helm.sh/hook-weight': '-3' }, labels: { team: 'shop' } },
        spec: { ttlSecondsAfterFinished: 8_640_000 },
      });
      expect(podOf(Job)).toMatchObject({
        ...{ imagePullSecrets, nodeSelector, tolerations, affinity, topologySpreadConstraints, priorityClassName },
        serviceAccountName: ServiceAccount.metadata.name,
        terminationGracePeriodSeconds: 1815,
        initContainers: [
          { name: 'proxy', restartPolicy: 'Always', securityContext: { allowPrivilegeEscalation: false } },
        ],
        containers: [
          {
            image: `shop-migrations:v1@${EVERYTHING.image.digest}`,
            command: ['lockstep'],
            envFrom: EVERYTHING.extraEnvFrom,
          },
        ],
      });
      expect(podOf(Job).containers[0].volumeMounts.map(({ mountPath }) => mountPath)).toEqual([
        '/etc/lockstep/tls',
        '/app/migrations',
        '/tmp',
      ]);
      expect(envOf(podOf(Job).containers[0])).toEqual({
        ...{
          DB_HOST: 'db,host',
          DB_USER: 'db,user',
          DB_PASSWORD: 'db,password',
          DB_DIALECT: 'postgres',
          DB_PORT: '6432',
          DB_NAME: 'shop',
        },
        ...{ DB_SCHEMA: 'app', DB_SSL_MODE: 'verify-full', DB_SSL_CA_FILE: '/etc/lockstep/tls/ca.crt' },
        ...{ DB_SSL_CERT_FILE: '/etc/lockstep/tls/tls.crt', DB_SSL_KEY_FILE: '/etc/lockstep/tls/tls.key' },
        ...{
          MIGRATE_COMMAND: 'up',
          MIGRATE_TO: '20260105090000',
          MIGRATE_DIR: '/app/migrations',
          MIGRATE_SQL: 'false',
          MIGRATE_STRICT: 'true',
        },
        ...{
          MIGRATE_DDL_LOCK_TIMEOUT: '0',
          MIGRATE_SHUTDOWN_GRACE: '1.5m',
          ...DERIVED,
          LOG_LEVEL: 'debug',
          BATCH: '5000000',
          TOKEN: 'other,token',
        },
      });
    });

    test('postDeploy adds a Job that Helm does not wait for, with the rights to see one rollout and no more', () => {
      const postDeploy = { enabled: true, deployments: ['{{ .Release.Name }}', 'worker'], delay: '5m' };
      const { Job, Role, RoleBinding, ServiceAccount } = render(
        { ...LEAST, postDeploy, job: { enabled: false }, migrate: { timeout: '1m', seed: true } },
        { release: 'shop' },
      );
      expect(Job.metadata.name).toMatch(/^shop-lockstep-post-1-\w{8}$/);
      expect(Job.metadata.annotations).toMatchObject({ 'argocd.argoproj.io/hook': 'PostSync' });
      expect(Object.keys({ ...Job.metadata.annotations, ...Job.spec }).join()).not.toMatch(/helm|Deadline|completions/);
      expect(envOf(podOf(Job).containers[0])).toEqual({
        ...{ ...DERIVED, DATABASE_URL: 'DATABASE_URL,db', MIGRATE_COMMAND: 'up', MIGRATE_SHUTDOWN_GRACE: '20s' },
        ...{
          MIGRATE_PHASE: 'post',
          MIGRATE_AFTER_ROLLOUT: 'shop,worker',
          MIGRATE_ROLLOUT_DELAY: '5m',
          MIGRATE_TIMEOUT: undefined,
        },
      });
      expect(Role.rules).toEqual([
        { apiGroups: ['apps'], resources: ['deployments'], resourceNames: ['shop', 'worker'], verbs: ['get'] },
        { apiGroups: [''], resources: ['pods'], verbs: ['list'] },
      ]);
      expect([RoleBinding.subjects[0].name, podOf(Job).serviceAccountName]).toEqual(
        Array(2).fill(ServiceAccount.metadata.name),
      );

      const named = render({ ...LEAST, postDeploy, serviceAccount: { name: 'migrator' } });
      expect([named.ServiceAccount, named.RoleBinding.subjects[0].name]).toEqual([undefined, 'migrator']);
      const undoing = render({ ...LEAST, postDeploy, migrate: { command: 'undo', undoRelease: 'shop:2' } });
      expect([Object.keys(undoing), envOf(podOf(undoing.Job).containers[0]).MIGRATE_UNDO_RELEASE]).toEqual([
        ['Job'],
        'shop:2',
      ]);
      expect(() => render({ ...LEAST, postDeploy: { enabled: true } })).toThrow('needs postDeploy.deployments');
      expect(() => render({ ...LEAST, postDeploy, migrations: { existingConfigMap: 'files' } })).toThrow(
        'migrate.release',
      );
    });

    test('tenants reach the Job and the init container, and shards make an Indexed Job', () => {
      const tenants = {
        names: ['shop_*', 'a,b', 20260101],
        canary: ['shop_1'],
        shards: 4,
        tolerate: 2,
        existingSecret: 'list',
      };
      const { Job, Deployment } = render({ lockstep: { tenants } }, { chart: helm.exampleChart() });
      expect(Job.spec).toMatchObject({
        completionMode: 'Indexed',
        completions: 4,
        parallelism: 4,
        backoffLimitPerIndex: 3,
      });
      expect(Job.spec.podFailurePolicy.rules[1].action).toBe('FailIndex');
      const valuesOf = ({ env }) => Object.fromEntries(env.map(({ name, value }) => [name, value]));
      const shared = { MIGRATE_TENANTS: 'shop_*\na\\,b\n20260101', MIGRATE_TENANTS_FILE: '/etc/lockstep/tenants/list' };
      expect(valuesOf(podOf(Job).containers[0])).toMatchObject({
        ...shared,
        MIGRATE_CANARY: 'shop_1',
        MIGRATE_SHARD: '$(JOB_COMPLETION_INDEX)/4',
      });
      expect(valuesOf(podOf(Deployment).initContainers[0])).toMatchObject({ ...shared, MIGRATE_TOLERATE: '2' });
      expect(valuesOf(podOf(Deployment).initContainers[0])).not.toHaveProperty('MIGRATE_SHARD');
      expect(podOf(Job).volumes[0].secret).toEqual({ secretName: 'list', items: [{ key: 'tenants', path: 'list' }] });
      expect(() => render({ ...LEAST, tenants: { shards: 2 } })).toThrow('tenants.shards needs');
    });

    test('every key under migrate is a real setting', () => {
      const { migrate } = YAML.parse(readFileSync(join(CHART, 'values.yaml'), 'utf8'));
      const filled = Object.fromEntries(
        Object.keys(migrate).map((key) => [key, key.startsWith('shutdown') ? '1' : 'x']),
      );
      const { Job } = render({ ...LEAST, migrate: filled }, { args: ['--skip-schema-validation'] });
      const variables = Object.keys(envOf(podOf(Job).containers[0]));
      expect(variables).toHaveLength(Object.keys(migrate).length + 2);
      expect(readFileSync(join(ROOT, '.env.example'), 'utf8').match(/\w+(?==)/g)).toEqual(
        expect.arrayContaining(variables),
      );
    });

    test('a plain Job is no hook, and is named by revision and pod template', () => {
      const plain = (values) => render({ ...EVERYTHING, job: { hook: false }, ...values });
      const { Job, ServiceAccount } = plain();
      expect(Job.metadata.name).toMatch(/^shop-lockstep-1-[0-9a-f]{8}$/);
      expect(JSON.stringify([Job, ServiceAccount])).not.toContain('helm.sh/hook');
      expect(plain().Job.metadata.name).toBe(Job.metadata.name);
      expect(plain({ image: LEAST.image }).Job.metadata.name).not.toBe(Job.metadata.name);
    });

    test.each([true, false])('long release names stay valid and apart (hook: %s)', (hook) => {
      const nameFor = (end) =>
        render(
          { ...EVERYTHING, nameOverride: 'migrations-of-the-shop', job: { hook } },
          { release: `${'a-'.repeat(26)}${end}` },
        ).Job.metadata.name;
      expect(nameFor('x')).not.toBe(nameFor('y'));
    });

    test.each(['no', '1e3', `it's "a": #b\n- {{ c }} \\ é`, '$(HOME) $$'])('%j stays text', (text) => {
      const { Job } = render({ ...LEAST, migrate: { to: text, table: text }, podAnnotations: { note: text } });
      const asKubernetesExpands = (value) =>
        value.replace(/\$\$|\$\(\w+\)/g, (found) => (found === '$$' ? '$' : 'expanded'));
      const { MIGRATE_TO, MIGRATE_TABLE } = envOf(podOf(Job).containers[0]);
      expect([MIGRATE_TO, MIGRATE_TABLE].map(asKubernetesExpands)).toEqual([text, text]);
      expect(Job.spec.template.metadata.annotations.note).toBe(text);
    });

    test('the line breaks of a variable are kept', () => {
      const extraEnv = [{ name: 'CERTIFICATE', value: ' one\ntwo\n\n' }];
      expect(podOf(render({ ...LEAST, extraEnv }).Job).containers[0].env.at(-1)).toEqual(extraEnv[0]);
    });

    test('a tag that looks like a number is kept exactly, or refused where YAML may have changed it', () => {
      const inFile = (tag) =>
        podOf(render(`image: { repository: r, tag: ${tag} }\ndatabase: { existingSecret: db }`).Job).containers[0]
          .image;
      const bySet = (tag) => podOf(render(LEAST, { args: ['--set', `image.tag=${tag}`] }).Job).containers[0].image;
      expect(['20260101120000', '"1.10"'].map(inFile)).toEqual(['r:20260101120000', 'r:1.10']);
      for (const tag of ['7', '1.10', '0123456', '12345678', '1e10']) expect(bySet(tag)).toBe(`shop-migrations:${tag}`);
      for (const tag of ['1.10', '1.0']) expect(() => inFile(tag)).toThrow(/Put it in quotes/);
    });

    test('undo renders as a hook with a target', () => {
      for (const [key, variable] of [
        ['to', 'MIGRATE_TO'],
        ['name', 'MIGRATE_NAME'],
      ]) {
        const { Job } = render({ ...LEAST, migrate: { command: 'undo', [key]: '2-b' } });
        expect(envOf(podOf(Job).containers[0])).toMatchObject({ MIGRATE_COMMAND: 'undo', [variable]: '2-b' });
      }
    });

    test.each([
      [{ migrate: { command: 'undo' } }, /needs either migrate.to or migrate.name/],
      [{ migrate: { command: 'undo', to: '2-b' }, job: { hook: false } }, /needs job.enabled and job.hook/],
      [{ migrate: { command: 'db:migrate:undo' } }, /command/],
      [{ initContainer: { command: 'undo' } }, /command/],
      [{ extraEnv: [{ name: 'MIGRATE_COMMAND', value: 'undo' }] }, /may not set MIGRATE_COMMAND/],
      [{ extraEnv: [{ name: 'DB_PASSWORD', value: 'secret' }] }, /password/],
      [{ extraEnv: [{ name: 'DATABASE_URL', value: 'postgres://user:secret@host/db' }] }, /password/],
      [{ database: { existingSecret: 'db', password: 'secret' } }, /password/],
      [{ migrate: { command: 'redo' } }, /command/],
      [{ migrate: { command: 'db:drop' } }, /command/],
      [{ extraEnv: [{ name: 'MIGRATE_LAST_RUN', value: 'true' }] }, /may not set MIGRATE_LAST_RUN/],
      [{ args: ['undo'] }, /args may not say undo/],
      [{ database: {} }, /Set database.existingSecret/],
      [{ database: { host: 'db' } }, /database.dialect/],
      [{ image: { repository: 'r' } }, /image.tag/],
      [{ migrat: {} }, /migrat/],
      [{ migrate: { lockTimout: '1s' } }, /lockTimout/],
      [{ migrate: { timeout: 'soon' } }, /timeout/],
      [{ job: { terminationGracePeriodSeconds: 20 } }, /must be longer/],
      [{ job: { hook: false, ttlSecondsAfterFinished: 0 } }, /ttlSecondsAfterFinished may not be 0/],
    ])('%j is refused', (values, said) => {
      expect(() => render({ ...LEAST, ...values })).toThrow(said);
    });

    const containerOf = (values) => podOf(render({ ...LEAST, ...values }).Job).containers[0];

    test.each([
      [{ job: { activeDeadlineSeconds: 60 } }, 75, '60s', '45s'],
      [{ job: { terminationGracePeriodSeconds: 100 } }, 100, '85s', '1680s'],
      [{ job: { terminationGracePeriodSeconds: 21 } }, 21, '20s', '1680s'],
      [{ migrate: { shutdownLimit: '2h', timeout: 0 } }, 7215, '7200s', '0'],
      [{ migrate: { shutdownGrace: '1h' }, extraEnv: [{ name: 'MIGRATE_TIMEOUT', value: '5m' }] }, 3615, '3600s', '5m'],
    ])('with %j the pod outlasts a file that cannot be rolled back', (values, grace, limit, timeout) => {
      const pod = podOf(render({ ...LEAST, ...values }).Job);
      expect(pod.terminationGracePeriodSeconds).toBe(grace);
      expect(envOf(pod.containers[0])).toMatchObject({ MIGRATE_SHUTDOWN_LIMIT: limit, MIGRATE_TIMEOUT: timeout });
    });

    test.each([
      [{ resources: { limits: { memory: '1.5Gi' } } }, '--max-old-space-size=1152'],
      [{ resources: { limits: { memory: 1e9 } } }, '--max-old-space-size=715'],
      [{ resources: null }, undefined],
      [{ heapPercent: 0 }, undefined],
      [{ extraEnv: [{ name: 'NODE_OPTIONS', value: '-r mine' }] }, '-r mine'],
    ])('with %j the heap is %s', (values, options) => {
      expect(envOf(containerOf(values)).NODE_OPTIONS).toBe(options);
    });

    test.each([
      { hook: true, ttlSecondsAfterFinished: 0 },
      { hook: false, ttlSecondsAfterFinished: 3600 },
    ])('a Job with %j has that TTL', (job) => {
      expect(render({ ...LEAST, job }).Job.spec.ttlSecondsAfterFinished).toBe(job.ttlSecondsAfterFinished);
    });

    describe('a variable that is set twice', () => {
      const variables = (...pairs) => pairs.map(([name, value]) => ({ name, value }));
      const secret = (name, more) => ({ secretKeyRef: { name, key: 'key', ...more } });

      test("is there once, with extraEnv's value in place of the chart's", () => {
        const extraEnv = [
          ...['DATABASE_URL', 'DB_PASSWORD'].map((name) => ({ name, valueFrom: secret('mine') })),
          ...variables(['DB_USER', 'me'], ['DB_SCHEMA', 'mine'], ['A', 'first'], ['A', 'last']),
        ];
        const database = { existingSecret: 'db', userKey: 'user', passwordKey: 'password', schema: 'app' };
        const container = containerOf({ database, extraEnv });
        // The failure policy and the guides find the container by this name.
        expect(container.name).toBe('migrate');
        expect(envOf(container)).toEqual({
          ...{ MIGRATE_COMMAND: 'up', MIGRATE_SHUTDOWN_GRACE: '20s', ...DERIVED },
          ...{ DATABASE_URL: 'key,mine', DB_PASSWORD: 'key,mine', DB_USER: 'me', DB_SCHEMA: 'mine', A: 'last' },
        });
      });

      test('has the value of initContainer.extraEnv in the init container alone, which gets another name', () => {
        const renderWith = (extraEnv) =>
          render(
            { lockstep: { extraEnv: variables(['A', 'all']), initContainer: { extraEnv } } },
            { chart: helm.exampleChart() },
          );
        const { Job, Deployment } = renderWith(variables(['A', 'init']));
        const [init] = podOf(Deployment).initContainers;
        expect([envOf(podOf(Job).containers[0]).A, envOf(init).A, init.name]).toEqual([
          'all',
          'init',
          'lockstep-merged',
        ]);
        expect(podOf(renderWith(variables(['B', 'init'])).Deployment).initContainers[0].name).toBe('lockstep');
      });

      test("is initContainer.user in the init container, though extraEnv names the Job's user", () => {
        const lockstep = {
          extraEnv: variables(['DB_USER', 'owner']),
          initContainer: { existingSecret: '', user: 'app' },
        };
        const { Job, Deployment } = render({ lockstep }, { chart: helm.exampleChart() });
        const containers = [podOf(Job).containers[0], podOf(Deployment).initContainers[0]];
        expect(containers.map((container) => envOf(container).DB_USER)).toEqual(['owner', 'app']);
      });

      test('keeps each value that a reference reads, in its place and under another name', () => {
        const extraEnv = variables(
          ['A', '1'],
          ['B', '$(A) $$(A) $$$(A) $(AB)'],
          ['A', '$(A)2'],
          ['A', '$(A)3'],
          ['C', '$(A)'],
        );
        expect(containerOf({ extraEnv }).env.slice(-5)).toEqual(
          variables(
            ['OVERRIDDEN_2_A', '1'],
            ['B', '$(OVERRIDDEN_2_A) $$(A) $$$(OVERRIDDEN_2_A) $(AB)'],
            ['OVERRIDDEN_1_A', '$(OVERRIDDEN_2_A)2'],
            ['A', '$(OVERRIDDEN_1_A)3'],
            ['C', '$(A)'],
          ),
        );
      });

      test("leaves $(NODE_OPTIONS) to extraEnvFrom, and does not fill in the chart's", () => {
        const extraEnv = variables(['NODE_OPTIONS', '$(NODE_OPTIONS) -r mine']);
        expect(containerOf({ extraEnv }).env.filter(({ name }) => name.includes('NODE_OPTIONS'))).toEqual(extraEnv);
      });

      test('stays twice only where an optional key needs an earlier entry to fall back on', () => {
        const extraEnv = ['DATABASE_URL', 'DB_SCHEMA'].map((name) => ({
          name,
          valueFrom: secret('mine', { optional: true }),
        }));
        // This is not `render`, which refuses any repeat.
        const [job] = helm.render({ ...LEAST, database: { existingSecret: 'db', schema: 'app' }, extraEnv });
        expect(podOf(job).containers[0].env.filter(({ name }) => /^(DATABASE|DB)_/.test(name))).toEqual([
          { name: 'DATABASE_URL', valueFrom: secret('db', { key: 'DATABASE_URL' }) },
          ...extraEnv,
        ]);
      });
    });

    test('an existing ServiceAccount is left alone, whatever annotations are given', () => {
      const { Job, ...others } = render({ ...LEAST, serviceAccount: { name: 'theirs', annotations: { a: 'b' } } });
      expect([podOf(Job).serviceAccountName, others]).toEqual(['theirs', {}]);
    });

    test("only the named keys of a CA's Secret or ConfigMap are mounted", () => {
      const podWith = (ssl) => podOf(render({ ...LEAST, database: { ...LEAST.database, ssl } }).Job);
      const item = (key) => ({ key, path: key });
      expect(podWith({ existingSecret: 'ca' }).volumes).toEqual([
        { name: 'lockstep-tls', secret: { secretName: 'ca', items: [item('ca.crt')] } },
      ]);
      const pod = podWith({ existingConfigMap: 'ca', existingSecret: 'client', certKey: 'tls.crt', keyKey: 'tls.key' });
      expect(pod.volumes).toMatchObject([
        { secret: { items: [item('tls.crt'), item('tls.key')] } },
        { configMap: { items: [item('ca.crt')] } },
      ]);
      expect(envOf(pod.containers[0])).toMatchObject({
        DB_SSL_CA_FILE: '/etc/lockstep/ca/ca.crt',
        DB_SSL_MODE: 'verify-full',
      });
    });

    test("the ecosystem's habits", () => {
      const { Job, ServiceAccount } = render({
        ...LEAST,
        global: { imageRegistry: 'mirror.example', imagePullSecrets: ['all', { name: 'pull' }] },
        imagePullSecrets: [{ name: 'pull' }],
        commonLabels: { team: 'shop' },
        database: { existingSecret: '{{ .Release.Name }}-db' },
        extraEnv: [
          { name: 'RELEASE', value: '{{ .Release.Name }}' },
          { name: 'GREETING', value: 'Hello {{ name }}' },
          { name: 'TOKEN', valueFrom: { secretKeyRef: { name: '{{ .Release.Name }}', key: 'token' } } },
        ],
        job: {
          nameSuffix: 'undo',
          annotations: {
            'helm.sh/hook': 'post-install',
            'helm.sh/hook-weight': '5',
            'helm.sh/hook-output-log-policy': '',
          },
        },
        serviceAccount: { create: true },
        sidecars: [{ name: 'proxy', image: 'proxy' }],
        initContainers: [{ name: 'fetch', image: 'fetch' }],
        ...{ args: ['cli.js'], workingDir: '/srv', migrations: { existingConfigMap: 'files' } },
      });
      const hook = { 'helm.sh/hook': 'post-install', 'helm.sh/hook-delete-policy': 'before-hook-creation' };
      expect(Job.metadata.annotations).toEqual({ ...hook, 'helm.sh/hook-weight': '5' });
      expect(ServiceAccount.metadata.annotations).toEqual({ ...hook, 'helm.sh/hook-weight': '4' });
      for (const { metadata } of [Job, Job.spec.template, ServiceAccount]) expect(metadata.labels.team).toBe('shop');
      expect([Job.metadata.name, ServiceAccount.metadata.name]).toEqual(['shop-lockstep-undo', 'shop-lockstep']);
      expect(podOf(Job)).toMatchObject({
        imagePullSecrets: [{ name: 'pull' }, { name: 'all' }],
        containers: [{ image: 'mirror.example/shop-migrations:1.0', args: ['cli.js'], workingDir: '/srv' }],
      });
      expect(podOf(Job).initContainers.map(({ restartPolicy }) => restartPolicy)).toEqual(['Always', undefined]);
      expect(envOf(podOf(Job).containers[0])).toMatchObject({
        ...{ DATABASE_URL: 'DATABASE_URL,shop-db', MIGRATE_DIR: '/srv/migrations' },
        ...{ RELEASE: 'shop', GREETING: 'Hello {{ name }}', TOKEN: 'shop,token' },
      });
      const image = { repository: 'own.example:5000/shop', tag: 'v1' };
      expect(containerOf({ image, global: { imageRegistry: 'mirror.example' } }).image).toBe(
        'own.example:5000/shop:v1',
      );
    });

    test('extraEnvFrom can be the only source', () => {
      const container = containerOf({
        database: {},
        extraEnvFrom: [{ secretRef: { name: '{{ .Release.Name }}-env' } }],
      });
      expect(container.envFrom).toEqual([{ secretRef: { name: 'shop-env' } }]);
      expect(envOf(container)).not.toHaveProperty('DATABASE_URL');
    });

    test('an init container with a Secret of its own gets nothing of the owner', () => {
      const database = { host: 'db', dialect: 'postgres', name: 'shop', user: 'owner', passwordKey: 'password' };
      const lockstep = {
        database,
        extraEnv: EVERYTHING.extraEnv,
        extraEnvFrom: [{ secretRef: { name: 'owner-env' } }],
      };
      const initWith = (initContainer) =>
        podOf(render({ lockstep: { ...lockstep, initContainer } }, { chart: helm.exampleChart() }).Deployment)
          .initContainers[0];
      expect(JSON.stringify(initWith({}))).not.toMatch(/owner|TOKEN/);
      expect(envOf(initWith({ user: 'app' }))).toMatchObject({
        DB_USER: 'app',
        BATCH: '5000000',
        MIGRATE_ENFORCE_COMMAND: 'true',
      });
    });

    test('switched off, the example has neither Job nor init container', () => {
      const { Deployment, ...others } = render({ lockstep: { enabled: false } }, { chart: helm.exampleChart() });
      expect([others, podOf(Deployment).initContainers]).toEqual([{}, undefined]);
    });

    test("the manual's recipes render, and Argo CD's gives a new resource for a new tag", () => {
      const page = readPage('helm/lockstep/README.md');
      const recipes = [...page.matchAll(/```yaml\n([^`]*)/g)]
        .map(([, text]) => YAML.parse(text))
        .filter(({ kind }) => !kind);
      for (const recipe of recipes) expect(render({ ...LEAST, ...recipe })).toHaveProperty('Job');
      const argo = recipes.find(({ job }) => job?.annotations);
      const [one, two] = ['v1', 'v2'].map(
        (tag) => render({ ...LEAST, ...argo, image: { repository: 'r', tag } }).Job.metadata,
      );
      expect([one.name === two.name, one.annotations['helm.sh/hook']]).toEqual([false, undefined]);
    });

    test("the guides' commands select every attempt, and undo with the release's own values", () => {
      const page = readPage('docs/guides/failed-deploy.md') + readPage('docs/guides/rolling-back.md');
      const chart = helm.exampleChart();
      const labels = Object.fromEntries(
        /-l '(\S+),job-name!=shop-lockstep-once'/
          .exec(page)[1]
          .split(',')
          .map((pair) => pair.split('=')),
      );
      for (const hook of [true, false]) {
        const own = { lockstep: { database: { schema: 'app' }, job: { hook } } };
        expect(render(own, { chart }).Job.spec.template.metadata.labels).toMatchObject(labels);
        const sets = [/--set (lockstep\.job\S+)/, /--set(?:-string)? (lockstep\.migrate\.command=undo\S+)/].map(
          (set) => set.exec(page)[1],
        );
        const args = sets.flatMap((set) => ['--set', set]);
        expect(envOf(podOf(render(own, { chart, args }).Job).containers[0])).toMatchObject({
          MIGRATE_COMMAND: 'undo',
          DB_SCHEMA: 'app',
        });
      }
      expect(page).not.toMatch(/^helm rollback shop *$/m);
    });

    test('as a dependency it gives the Job and an init container, either of which can do the work', () => {
      const chart = helm.exampleChart();
      expect(helm.run(['lint', '--strict', chart])).toContain('0 chart(s) failed');
      const both = render({}, { chart });
      expect(envOf(podOf(both.Job).containers[0])).toMatchObject({
        MIGRATE_COMMAND: 'up',
        DATABASE_URL: 'DATABASE_URL,shop-database-owner',
      });
      expect(envOf(podOf(both.Deployment).initContainers[0])).toMatchObject({
        MIGRATE_COMMAND: 'wait',
        DATABASE_URL: 'DATABASE_URL,shop-database',
      });

      const alone = render(
        { lockstep: { ...EVERYTHING, job: { enabled: false }, initContainer: { command: 'up' } } },
        { chart },
      );
      expect(Object.keys(alone)).toEqual(['Deployment']);
      expect(envOf(podOf(alone.Deployment).initContainers[0])).toMatchObject({
        MIGRATE_COMMAND: 'up',
        MIGRATE_TO: '20260105090000',
        MIGRATE_INIT_CONTAINER: 'true',
      });

      const undoing = render(
        { lockstep: { migrate: { command: 'undo', to: '2-b' }, initContainer: { command: 'up' } } },
        { chart },
      );
      expect(podOf(undoing.Deployment)).not.toHaveProperty('initContainers');
    });
  },
);

(hasHelm ? test : test.skip)(
  'nothing that was rendered has a field that Kubernetes does not know, and a misspelt one would show',
  () => {
    const [job] = helmOf(HELM_VERSIONS[0]).render(LEAST);
    const misspelt = JSON.parse(JSON.stringify(job).replace('readOnlyRootFilesystem', 'readOnlyRootFileSystem'));
    expect(typeErrorsIn([...rendered, job, misspelt])).toEqual([expect.stringContaining('readOnlyRootFileSystem')]);
  },
);
