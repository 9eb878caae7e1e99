const { readFileSync, chmodSync } = require('node:fs');
const { join } = require('node:path');
const { onBothEngines, onPostgres, table, tables } = require('../../support');
const { dumpingTest, scratchOf, shopFiles } = require('../../support/shop-schema');

onBothEngines((engine) => {
  dumpingTest(engine)(
    'the dump is the same on every run, has nothing of the machine, and --check finds it stale',
    async () => {
      const app = await engine.app(shopFiles(engine));
      const env = scratchOf(app);
      expect((await app.run('dump', env)).summary.msg).toBe('Dumped the schema to schema.sql');
      const text = readFileSync(join(app.dir, 'schema.sql'), 'utf8');
      expect(text).toMatch(/CREATE TABLE \S*plans[^]*TRIGGER .?ages/);
      expect(text).toMatch(/VIEW \S*\bnamed[^]*VIEW \S*all_named/);
      expect(text).not.toMatch(
        /SequelizeMeta|lockstep_(?!mode|zone|checks)|restrict |OWNER|DEFINER=|AUTO_INCREMENT=|admin|\d{4}-\d\d-\d\d|zwölf/,
      );
      expect(await app.run('dump --check', env)).toExit(0);

      app.add({ '4-d.js': table('d') });
      const stale = await app.run('dump --check', env);
      expect([stale.code, stale.error.msg]).toEqual([
        8,
        expect.stringMatching(/^schema\.sql is stale, from line \d+ on/),
      ]);
      expect([readFileSync(join(app.dir, 'schema.sql'), 'utf8'), await app.allTables()]).toEqual([text, []]);
    },
  );
});

onPostgres((engine) => {
  test('a pg_dump that is missing or too old gets a remedy', async () => {
    const app = await engine.app(tables('a'));
    app.write({ old: '#!/bin/sh\necho "pg_dump (PostgreSQL) 9.6.1"\n' });
    chmodSync(join(app.dir, 'old'), 0o755);
    for (const [program, said] of [
      ['none', 'there is no such program'],
      ['old', 'is version 9, and cannot dump'],
    ]) {
      const { code, error } = await app.run('dump', { MIGRATE_PG_DUMP: join(app.dir, program) });
      expect([code, error.msg, error.remedy]).toEqual([
        2,
        expect.stringContaining(said),
        expect.stringContaining('MIGRATE_PG_DUMP'),
      ]);
    }
  });
});
