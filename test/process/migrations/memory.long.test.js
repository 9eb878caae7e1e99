const { createHash } = require('node:crypto');
const { onBothEngines, onPostgres } = require('../../support');

const TABLE = 'CREATE TABLE a (id int PRIMARY KEY, name varchar(30))';
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);

onBothEngines((engine) => {
  test('one long statement needs a heap of little more than its size, and has the checksum of its text', async () => {
    const rows = range(100_000).map((id) => `(${id}, 'Łucja; -- ${id}')`);
    const text = `${TABLE};\nINSERT INTO a VALUES\n${rows.join(',\n')};\n`;
    const app = await engine.app({ '1-a.sql': text.replaceAll('\n', '\r\n') });
    expect(await app.runProcess('', { NODE_OPTIONS: '--max-old-space-size=45' })).toExit(0);
    expect(await app.count('a')).toBe(rows.length);
    expect(await app.values(`SELECT checksum FROM ${app.journalTable}`)).toEqual([
      createHash('sha256').update(text).digest('hex'),
    ]);
  });
});

onPostgres((engine) => {
  test('a long block needs a heap of little more than its size', async () => {
    const inserts = range(30_000).map(
      (id) => `INSERT INTO a VALUES (${id}, left('${'some words '.repeat(20)}${id}', 9));`,
    );
    const app = await engine.app({ '1-a.sql': `${TABLE}; DO $$ BEGIN\n${inserts.join('\n')}\nEND $$;` });
    expect(await app.runProcess('', { NODE_OPTIONS: '--max-old-space-size=60' })).toExit(0);
    expect(await app.count('a')).toBe(inserts.length);
  });
});
