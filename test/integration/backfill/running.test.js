const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { backfill, create, eachBatch, gate, migration, onBothEngines, onPostgres } = require('../../support');
const { table, tables, waitingTest } = require('../../support');
const { addOne, makeCounters, tally } = require('../../support/counters');

const inBatch = (number, code) => `if ((exports.calls = (exports.calls ?? 0) + 1) === ${number}) { ${code} }`;
const TENS = 'batchSize: 10';

onBothEngines((engine) => {
  /** It has 1-a.js applied, and the backfill pending. */
  async function withBackfill(text, rows = 50) {
    const app = await engine.app(tables('a'));
    await Promise.all([app.run(), makeCounters(app, rows)]);
    app.add({ '2-fill.js': text });
    return app;
  }

  /** Two batches of ten have committed. */
  async function partway() {
    const app = await withBackfill(addOne('', TENS, inBatch(3, `throw new Error('boom');`)));
    const failed = await app.run();
    expect([failed.code, failed.error.msg]).toEqual([1, '2-fill.js failed in a batch, which was rolled back: boom.']);
    app.add({ '2-fill.js': addOne('', TENS) });
    return app;
  }

  waitingTest('one that fails stays pending, shows how far it is, and goes on from there', async () => {
    const app = await partway();
    expect(await tally(app)).toEqual({ 0: 30, 1: 20 });
    expect((await app.run('status')).all('status')[1]).toMatchObject({
      state: 'pending',
      backfill: { rowsDone: 20, rowsEstimate: 50, percent: 40 },
      note: expect.stringContaining('post-deploy backfill at 40%, 20 of about 50 rows'),
    });
    expect(await app.run('wait --lock-timeout 0')).toExit(0);
    app.linkLockstep();
    expect((await app.sequelizeCli(['db:migrate', '--url', app.url])).stderr).toContain('Lockstep has done part of');

    // Only what arrives between the cursor and the greatest key at the start is seen.
    await app.query('DELETE FROM counters WHERE id IN (5, 25)');
    await app.query('INSERT INTO counters (id) VALUES (5), (25), (51)');
    expect((await app.run()).said).toContain('another runner has been at work');
    const resumed = await app.run('--resume');
    expect([resumed.summary.applied, resumed.all('backfill.resumed').length]).toEqual([['2-fill.js'], 1]);
    expect(await tally(app)).toEqual({ 0: 2, 1: 49 });
    expect(await app.count('lockstep_backfills')).toBe(0);
    expect((await app.run('undo')).summary.reverted).toEqual(['2-fill.js']);
  });

  waitingTest('after an undo it asks whether to go on or to start over, and guesses neither', async () => {
    for (const [answer, expected] of [
      ['up --resume', { 1: 50 }],
      ['resolve 2-fill --as pending', { 1: 30, 2: 20 }],
    ]) {
      const app = await partway();
      app.add({ '1a-b.js': table('b') });
      await app.run('--to 1a-b');
      expect((await app.run('undo 1-a')).all('backfill.partway')).toMatchObject([{ rowsDone: 20 }]);
      const asked = await app.run();
      expect([asked.code, asked.said]).toEqual([5, expect.stringContaining(answer.replace('2-fill', '2-fill.js'))]);
      for (const args of [answer, 'up']) expect(await app.run(args)).toExit(0);
      expect(await tally(app)).toEqual(expected);
    }
  });

  waitingTest('a file that may be a begun one renamed is refused', async () => {
    const app = await partway();
    app.remove('2-fill.js');
    app.add({ '2-renamed.js': addOne() });
    expect((await app.run()).said).toContain('may be that file renamed');
    expect(await app.run('resolve 2-fill.js --as pending')).toExit(0);
    expect(await app.run()).toExit(0);
  });

  waitingTest("no condition of the file's can replace the range, or reach beyond it", async () => {
    const add = `{ n: require('sequelize').literal('n + 1') }`;
    const either = `require('sequelize').literal('other IS NULL OR other = 0')`;
    const app = await withBackfill(backfill(`table: 'counters', set: ${add}, where: ${either}`));
    const spread = `await q.bulkUpdate('counters', ${add}, { ...where, [S.Op.and]: [${either}], id: { [S.Op.gt]: 0 } }, { transaction });`;
    app.add({ '3-spread.js': backfill(`table: 'counters', ${eachBatch(spread)}`) });
    expect(await app.run()).toExit(0);
    expect(await tally(app)).toEqual({ 2: 50 });
  });

  (/MariaDB|PostgreSQL/.test(engine.server?.version) ? waitingTest : test.skip)(
    'it does not wait for a parent row while it holds its own',
    async () => {
      const app = await withBackfill(backfill(`table: 'counters', ${TENS}, set: { other: 0, parent: 1 }`));
      await app.query('CREATE TABLE parents (id INTEGER PRIMARY KEY)');
      await app.query('INSERT INTO parents VALUES (1)');
      await app.query('ALTER TABLE counters ADD parent INTEGER, ADD FOREIGN KEY (parent) REFERENCES parents (id)');
      const holder = await app.session();
      await holder.query('BEGIN');
      await holder.query('SELECT id FROM parents FOR UPDATE');
      const filling = app.start('--debug');
      await filling.logged('backfill.retry');
      for (let id = 1; id <= 10; id++) await holder.query(`UPDATE counters SET n = 1 WHERE id = ${id}`);
      await holder.query('COMMIT');
      expect([(await filling.done).code, await app.count('counters WHERE parent = 1')]).toEqual([0, 50]);
    },
  );

  waitingTest('a cursor is not used for another table', async () => {
    const app = await partway();
    await app.query('CREATE TABLE others (id INTEGER PRIMARY KEY, n INTEGER)');
    app.add({ '2-fill.js': backfill(`table: 'others', set: { n: 1 }`) });
    expect(await app.run()).toExit(5);
  });

  waitingTest('the next deploy waits for one batch, and no batch runs in the middle of its file', async () => {
    const app = await withBackfill(addOne(inBatch(2, gate()), TENS));
    const filling = app.start('--phase post');
    await app.reached();
    app.add({ '3-c.js': migration(gate('deploy') + create('c')) });
    const deploy = app.start('--phase pre');
    await deploy.logged('lock.waiting');
    app.open();
    await app.reached('deploy');
    await filling.logged('lock.waiting');
    expect(await tally(app)).toEqual({ 0: 30, 1: 20 });
    app.open('deploy');
    expect((await deploy.done).summary.applied).toEqual(['3-c.js']);
    expect((await filling.done).summary.applied).toEqual(['2-fill.js']);
    expect(await tally(app)).toEqual({ 1: 50 });
    expect((await app.run('undo --dry-run')).summary.planned).toEqual(['2-fill.js']);
  });

  waitingTest('an undo of the file before it stops it', async () => {
    const app = await withBackfill(addOne(inBatch(2, gate()), TENS));
    const filling = app.start();
    await app.reached();
    const undo = app.start('undo');
    await undo.logged('lock.waiting');
    app.open();
    expect(await undo.done).toExit(0);
    expect((await filling.done).said).toContain('an earlier migration has been undone since it began');
    expect(await tally(app)).toEqual({ 0: 30, 1: 20 });
  });

  waitingTest('three runners share no batch, and one of them records it and runs the next file', async () => {
    const app = await withBackfill(addOne('', 'batchSize: 3, pause: 30'), 90);
    app.add({ '3-c.js': table('c') });
    const results = await Promise.all([1, 2, 3].map(() => app.run()));
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
    expect(results.flatMap(({ summary }) => summary.applied).sort()).toEqual(['2-fill.js', '3-c.js']);
    expect(await tally(app)).toEqual({ 1: 90 });
  });

  waitingTest(
    'it stops short of a held row, keeps no other from the application, and cannot be made to skip it',
    async () => {
      const catching = eachBatch('await sql(`UPDATE counters SET n = n + 1 WHERE ${range}`).catch(() => {});');
      for (const form of [catching, `set: { n: require('sequelize').literal('n + 1') }`]) {
        const app = await withBackfill(backfill(`table: 'counters', ${form}`), 200);
        const holder = await app.session();
        await holder.query('BEGIN');
        await holder.query('UPDATE counters SET other = 1 WHERE id = 150');
        const filling = app.start();
        await filling.logged('table.busy');
        expect(await tally(app)).toEqual({ 0: 51, 1: 149 });
        // With a batch waiting on it, this would be a deadlock.
        await holder.query('UPDATE counters SET other = 1 WHERE id = 149');
        await holder.query('COMMIT');
        expect(await filling.done).toExit(0);
        expect(await tally(app)).toEqual({ 1: 200 });
      }
    },
  );

  waitingTest('a batch that reads rows and writes them back overwrites nothing of the application', async () => {
    const copy = eachBatch(`const rows = await sql('SELECT id, other FROM counters WHERE ' + range, { type: 'SELECT' });
      ${gate()}
      for (const { id, other } of rows) await q.bulkUpdate('counters', { other: other + 1 }, { id });`);
    const app = await withBackfill(backfill(`table: 'counters', ${TENS}, ${copy}`), 5);
    const filling = app.start();
    await app.reached();
    const writing = (await app.session()).query('UPDATE counters SET other = other + 10 WHERE id = 3');
    await app.untilRunning('SET other = other');
    app.open();
    await Promise.all([writing, filling.done]);
    expect(await app.values('SELECT other FROM counters ORDER BY id')).toEqual([1, 1, 11, 1, 1]);
  });

  waitingTest('batches grow, and one that meets costly rows is rolled back for a smaller', async () => {
    const costly = `const [{ n }] = await sql('SELECT COUNT(*) AS n FROM counters WHERE id > 400 AND ' + range, { type: 'SELECT' });
      await sql('SELECT ' + '${engine.sleepFor('X')}'.replace('X', n > 30 ? 60 : 0));`;
    const app = await withBackfill(addOne('', '', costly), 460);
    const result = await app.run('--debug', {}, { progressEvery: 100 });
    expect(result).toExit(0);
    expect(result.all('backfill.retry')[0].msg).toContain('took too long');
    expect(result.all('sql').filter(({ msg }) => msg.startsWith('UPDATE')).length).toBeLessThan(100);
    expect(result.all('progress').at(-1)).toMatchObject({ rowsEstimate: 460, remainingMs: expect.any(Number) });
    expect(await tally(app)).toEqual({ 1: 460 });
  });

  waitingTest('nothing in a batch can commit apart from the cursor', async () => {
    const app = await withBackfill('');
    app.linkPackages();
    app.write({
      'models.js': `const { Sequelize } = require('sequelize');
      module.exports = new Sequelize(process.env.DATABASE_URL, { logging: false }).define('counters', { n: Sequelize.INTEGER }, { timestamps: false });`,
    });
    const withModel = (options) =>
      backfill(`table: 'counters', ${eachBatch(`await require('../models').increment('n', ${options});`)}`);
    for (const [text, said] of [
      [addOne('', '', 'await transaction.commit();'), 'would end its transaction'],
      [addOne('await q.sequelize.transaction(() => sql("SELECT 1")).catch(() => {});'), 'would end its transaction'],
      [
        addOne('', '', `await sql('CREATE INDEX ${engine.isPostgres ? 'CONCURRENTLY' : ''} i ON counters (n)');`),
        'would end',
      ],
      [withModel('{ where }'), 'Pass { transaction }'],
      [backfill(`table: 'a', set: { id: 1 }`), 'has none'],
      [backfill(`table: 'counters', set: { id: 1 }`), 'cannot set the primary key'],
    ]) {
      app.add({ '2-fill.js': text });
      const result = await app.run();
      expect([result.code, result.said, await tally(app)]).toEqual([1, expect.stringContaining(said), { 0: 50 }]);
    }
    app.add({ '2-fill.js': withModel('{ where, transaction }') });
    expect(await app.run()).toExit(0);
    expect(await tally(app)).toEqual({ 1: 50 });
  });
});

onPostgres((engine) => {
  test('it can be imported in every format, in a folder with no packages, and its options are checked', async () => {
    const options = (n) => `{ table: 'counters', set: { n: ${n} }, where: { n: ${n - 1} } }`;
    const imported = `import { backfill } from 'sequelize-lockstep';`;
    const app = await engine.app({
      '1.mjs': `${imported} export default backfill(${options(1)});`,
      '2.ts': `${imported} export const { up, down } = backfill(${options(2)});`,
      '3.cjs': backfill(
        `table: 'counters', ${eachBatch(`transaction.afterCommit(() => require('fs').appendFileSync('hooks', 'x'));`)}, batchSize: 2`,
      ),
    });
    await makeCounters(app, 4);
    await app.query('UPDATE counters SET n = 7 WHERE id = 1');
    expect((await app.run()).all('migration.applied').map(({ atomic }) => atomic)).toEqual([true, true, true]);
    expect([await tally(app), readFileSync(join(app.dir, 'hooks'), 'utf8')]).toEqual([{ 2: 3, 7: 1 }, 'xx']);

    app.add({ '4.js': backfill(`table: 'counters', set: { n: 9 }, batchsize: 5`) });
    expect((await app.run()).said).toMatch(/Cannot load 4\.js: backfill\(\) has no option "batchsize".*"batchSize"/);
  });

  test('sequelize-cli finds a cursor that stands with a history in another schema', async () => {
    const app = await engine.app({ '1-fill.js': addOne('', TENS, inBatch(2, `throw new Error('boom');`)) });
    app.write({ 'config/config.json': { ...app.config, migrationStorageTableSchema: 'meta' } });
    app.linkLockstep();
    await makeCounters(app, 30);
    expect(await app.run('db:migrate')).toExit(1);
    expect((await app.sequelizeCli('db:migrate')).stderr).toContain('Lockstep has done part of');
  });

  test('its cursor is never kept where a crash would lose it, or where it would halt a subscriber', async () => {
    const app = await engine.app({ '1-fill.js': addOne() });
    await makeCounters(app, 4);
    await app.query('CREATE PUBLICATION everything FOR ALL TABLES');
    const refused = await app.run();
    expect(refused).toExit(2);
    await app.query(/Then run here: (.*)/.exec(refused.error.remedy)[1]);
    expect(await app.run()).toExit(0);
    expect(await tally(app)).toEqual({ 1: 4 });
  });
});
