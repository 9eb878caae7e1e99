const { checkedResult, onBothEngines, tables, until } = require('../support');
const { HELM_VERSIONS, helmOf } = require('../support/helm');
const { play, resourceName } = require('./kube');
const { IMAGE } = require('./podman');

const helm = helmOf(HELM_VERSIONS.at(-1));
const [repository, tag] = IMAGE.split(':');
onBothEngines((engine) => {
  const files = tables('a', 'b');

  test("the chart's pod migrates, from separate keys and a ConfigMap, and undoes to a target", async () => {
    const app = await engine.app();
    const { host, port, user, password, dialect } = app.server;
    async function runJob(migrate) {
      const [secret, configMap] = [resourceName(), resourceName()];
      const [job] = helm.render({
        image: { repository, tag },
        database: {
          existingSecret: secret,
          dialect,
          port,
          name: app.database,
          hostKey: 'host',
          userKey: 'user',
          passwordKey: 'password',
        },
        migrations: { existingConfigMap: configMap },
        migrate,
      });
      const pod = await play(app, job, {
        secrets: { [secret]: { host, user, password } },
        configMap: { name: configMap, files },
      });
      return checkedResult(await pod.resultOf('migrate')).summary;
    }
    expect(await runJob({})).toMatchObject({ exitCode: 0, applied: ['1-a.js', '2-b.js'] });
    expect(await runJob({ command: 'undo', to: '2-b' })).toMatchObject({ exitCode: 0, reverted: ['2-b.js'] });
    expect(await app.tables()).toEqual(['a']);
  });

  test.each(['wait', 'up'])(
    "the example Deployment's application starts only after its init container's %s",
    async (command) => {
      const app = await engine.app(files);
      await app.run('up --step 1');
      const DATABASE_URL = command === 'wait' ? (await app.createReader()).env.DATABASE_URL : app.url;
      const [secret, configMap] = [resourceName(), resourceName()];
      const lockstep = {
        image: { repository, tag },
        job: { enabled: false },
        migrations: { existingConfigMap: configMap },
        initContainer: { command, existingSecret: secret },
      };
      const application = { image: IMAGE, command: ['node', '-p', 'new Date().toISOString()'], databaseSecret: secret };
      const [deployment] = helm.render({ ...application, lockstep }, { chart: helm.exampleChart() });

      const pod = await play(app, deployment, {
        secrets: { [secret]: { DATABASE_URL } },
        configMap: { name: configMap, files },
      });
      if (command === 'wait') {
        const sessions = engine.isPostgres
          ? 'pg_stat_activity WHERE usename'
          : 'information_schema.processlist WHERE user';
        await until(
          () => app.count(`${sessions} = '${new URL(DATABASE_URL).username}'`),
          'the init container connecting',
        );
        expect(await app.run()).toExit(0);
      }
      const init = checkedResult(await pod.resultOf('lockstep'));
      const started = await pod.resultOf('shop');
      expect([init.code, started.code]).toEqual([0, 0]);
      expect(init.all('wait.pending').length > 0).toBe(command === 'wait');
      expect(Date.parse(started.stdout.trim())).toBeGreaterThan(Date.parse(init.summary.time));
      expect(await app.tables()).toEqual(['a', 'b']);
    },
  );
});
