const { cpSync, mkdtempSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const YAML = require('yaml');
const { checkedResult, migration, onPostgres, ROOT } = require('../support');
const { HELM_VERSIONS, helmOf } = require('../support/helm');
const { packBuild } = require('../support/sources');
const { play, resourceName } = require('./kube');
const { build, IMAGE, podman } = require('./podman');

const BUILD_MS = 400_000;
const DISTROLESS = 'localhost/lockstep-test:distroless-base';
const helm = helmOf(HELM_VERSIONS.at(-1));
const { base, args } = JSON.parse(process.env.TEST_BUILD);
const context = mkdtempSync(join(process.env.TEST_SCRATCH, 'app-image-'));

/** Node and its libraries, with no shell, as in a distroless image. */
const DISTROLESS_STAND_IN = `FROM ${base} AS full
RUN mkdir -p /bare/nodejs/bin && cp /usr/local/bin/node /bare/nodejs/bin && cp --parents $(ldd /usr/local/bin/node | grep -o '/[^ ]*') /bare
# A Node that is built with shared libraries looks for them beside its own folder.
RUN ln -s /usr/local/lib /bare/nodejs/lib
FROM scratch
COPY --from=full /bare /
USER 65532
ENTRYPOINT ["/nodejs/bin/node"]`;

async function runJob(app, image, values, files) {
  const [repository, tag] = image.split(':');
  const [secret, name] = [resourceName(), resourceName()];
  const mounted = files && { migrations: { existingConfigMap: name } };
  const [job] = helm.render({
    ...values,
    ...mounted,
    image: { repository, tag },
    database: { existingSecret: secret },
  });
  const pod = await play(app, job, {
    secrets: { [secret]: { DATABASE_URL: app.url } },
    configMap: { name, files: files ?? {} },
  });
  return { job, ...(await pod.resultOf('migrate')) };
}

onPostgres((engine) => {
  beforeAll(async () => {
    cpSync(join(ROOT, 'examples', 'app-image'), context, { recursive: true });
    packBuild(context);
    const bare = mkdtempSync(join(process.env.TEST_SCRATCH, 'distroless-'));
    writeFileSync(join(bare, 'Dockerfile'), DISTROLESS_STAND_IN);
    await build(DISTROLESS, bare);
  }, BUILD_MS);

  test.each(['packed', 'copied', 'distroless'])(
    "the application's own image, %s, migrates from dist and still starts the application",
    async (target) => {
      const image = `localhost/lockstep-test:app-${target}`;
      const bases = [`LOCKSTEP_IMAGE=${IMAGE}`, `DISTROLESS_IMAGE=${DISTROLESS}`].flatMap((value) => [
        '--build-arg',
        value,
      ]);
      await build(image, ...args, ...bases, '--target', target, context);
      const app = await engine.app();
      const values = YAML.parse(readFileSync(join(context, `values-${target}.yaml`), 'utf8'));
      expect(checkedResult(await runJob(app, image, values)).all('migration.applied')).toMatchObject([
        { atomic: true },
      ]);
      expect(await app.values('INSERT INTO accounts DEFAULT VALUES RETURNING plan')).toEqual(['free']);
      expect(await podman('run', '--rm', '--read-only', image)).toBe('Selling free and paid');
    },
    BUILD_MS,
  );

  test('an image with CMD ["up"] runs what the chart says', async () => {
    const app = await engine.app();
    const image = 'localhost/lockstep-test:with-cmd';
    app.write({ Dockerfile: `FROM ${IMAGE}\nCMD ["up"]` });
    await build(image, app.dir);
    const result = await runJob(
      app,
      image,
      { migrate: { command: 'status', check: true } },
      { '1-a.js': migration('') },
    );
    expect(checkedResult(result)).toExit(7);
  });

  test('the heap takes most of the memory limit, and the failure policy knows a full one', async () => {
    const fill = (megabytes) => ({
      '1-a.js': migration(
        `const rows = []; while (rows.length < ${megabytes}) rows.push(new Array(2 ** 17).fill(0.5));`,
      ),
    });
    expect(checkedResult(await runJob(await engine.app(), IMAGE, {}, fill(300)))).toExit(0);
    const { job, code } = await runJob(await engine.app(), IMAGE, {}, fill(1000));
    expect(job.spec.podFailurePolicy.rules[1].onExitCodes.values).toContain(code);
  });
});
