// A project's own copy of a driver, beside Lockstep's. Node would keep it loaded in a host.
const { cpSync, symlinkSync } = require('node:fs');
const { join } = require('node:path');
const { gate, migration, onBothEngines, onMysql, onPostgres, ROOT, tables } = require('../../support');
const { SEQUELIZE_CLI } = require('../../support/sequelize-cli');

/** Gives the project copies of some packages, each as [its name there, its folder here]. */
function install(app, ...packages) {
  for (const [name, from = name] of packages) {
    cpSync(join(ROOT, 'node_modules', from), join(app.dir, 'node_modules', name), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(app.dir, 'vendor'));
  return { NODE_PATH: join(app.dir, 'vendor') };
}

const configure = (app, before, more = '') =>
  app.write({ 'config/config.js': `${before}; module.exports = { ...${JSON.stringify(app.config)}, ${more} };` });

onPostgres((engine) => {
  test.each([
    ['a supported version, which also connects', 'pg', true],
    ['an older version, which only parses', 'pg-8.11', false],
  ])("the project's own pg counts: %s", async (_, folder, connects) => {
    const app = await engine.app({
      '1-a.js': migration(`await sql('CREATE TABLE a (n bigint); INSERT INTO a VALUES (9)');
        const { max, limit } = await sql("SELECT max(n), current_setting('statement_timeout') AS limit FROM a", { plain: true });
        const connection = await q.sequelize.connectionManager.getConnection();
        console.log(max + 1, limit, connection instanceof require('pg').Client);`),
    });
    const env = install(app, ['pg', folder], ['pg-types']);
    configure(app, "Object.assign(require('pg').defaults, { parseInt8: true, statement_timeout: 7000 })");
    expect((await app.runProcess('db:migrate', env)).all('console')).toMatchObject([{ msg: `10 7s ${connects}` }]);
  });

  test('pg.defaults.ssl is never dropped, so a server without TLS is refused', async () => {
    const app = await engine.app(tables('a'));
    app.linkPackages();
    configure(app, "require('pg').defaults.ssl = true");
    expect((await app.runProcess('db:migrate')).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining('TLS'),
    });
    expect(await app.allTables()).toEqual([]);
  });

  test('DB_SCHEMA works on Sequelize 6.19', async () => {
    const body = `await q.createTable('a', { id: S.INTEGER }); await q.addColumn('a', 'n', S.INTEGER); await q.addIndex('a', ['n']);
      await q.changeColumn('a', 'n', S.BIGINT); console.log(S.version, Object.keys(await q.describeTable('a')).join(), (await q.showAllTables()).includes('a'));`;
    const app = await engine.app({ '1-a.js': migration(body) });
    const result = await app.runProcess('', { ...install(app, ['sequelize', 'sequelize-6.19']), DB_SCHEMA: 'shop' });
    expect(result).toExit(0);
    expect([result.all('console')[0].msg, await app.tables('shop'), await app.tables()]).toEqual([
      '6.19.2 id,n true',
      ['a'],
      [],
    ]);
  });
});

onMysql((engine) => {
  test('beside an older mysql2, a JSON column comes in the form that it has under sequelize-cli', async () => {
    const body = `await sql('CREATE TABLE a (prefs json)'); await sql("INSERT INTO a VALUES ('{}')");
      console.log('It is', typeof (await sql('SELECT prefs FROM a', { plain: true })).prefs);`;
    const [ours, theirs] = [
      await engine.app({ '1-a.js': migration(body) }),
      await engine.app({ '1-a.js': migration(body) }),
    ];
    for (const app of [ours, theirs]) configure(app, '', "dialectModule: require('mysql2')");
    const { stdout } = await theirs.runNode([SEQUELIZE_CLI, 'db:migrate'], install(theirs, ['mysql2', 'mysql2-3.6']));
    const result = await ours.runProcess('db:migrate', install(ours, ['mysql2', 'mysql2-3.6']));
    expect(result.all('console')).toMatchObject([{ msg: /It is \w+/.exec(stdout)[0] }]);
  });
});

onBothEngines((engine) => {
  // As Google's Cloud SQL connector does, it connects by itself, and makes nothing of the driver's own call.
  const tunnel = ({ host, port }) =>
    `() => Object.assign(require('net').connect(${port}, '${host}'), { connect() { return this; } })`;

  test('dialectOptions.stream carries every connection, and the request to cancel a statement', async () => {
    const app = await engine.app({
      ...tables('a'),
      '2-b.js': migration(`${gate()} await sql('SELECT ${engine.sleepFor(60)}');`),
    });
    configure(app, '', `port: 1, dialectOptions: { stream: ${tunnel(app.server)} }`);
    const runner = app.startProcess('db:migrate --shutdown-grace 0');
    await app.reached();
    app.open();
    await app.untilRunning('(60)');
    runner.kill('SIGTERM');
    expect((await runner.done).summary).toMatchObject({ exitCode: 143, applied: ['1-a.js'] });
    expect(await app.running('(60)')).toEqual([]);
  });

  test.each([
    ['stream', "stream: new (require('stream').PassThrough)()"],
    ['uri', "uri: 'mysql://elsewhere/shop'"],
    ...(engine.isPostgres ? [] : [['initSql', "initSql: 'SET @a = 1'"]]),
  ])('dialectOptions.%s, which cannot be honoured, is refused by name', async (name, option) => {
    const app = await engine.app(tables('a'));
    configure(app, '', `dialect: '${engine.isPostgres ? 'postgres' : 'mariadb'}', dialectOptions: { ${option} }`);
    expect((await app.run('db:migrate')).error).toMatchObject({
      exitCode: 2,
      msg: expect.stringContaining(`dialectOptions.${name}`),
    });
  });

  test('an option in whose place Lockstep has its own is named in a warning', async () => {
    const app = await engine.app(tables('a'));
    configure(app, '', "dialectModule: { name: 'another' }, dialectOptions: { query_timeout: 1 }");
    const result = await app.run('db:migrate');
    expect(result).toExit(0);
    const names = result.all('setting.ignored').map(({ msg }) => msg.split(' ')[0]);
    expect(names).toEqual([...(engine.isPostgres ? ['dialectOptions.query_timeout'] : []), 'dialectModule']);
  });
});
