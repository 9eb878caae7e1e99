// Plants markers in literals and rows, fails the file, and looks for them wherever a stranger could.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { inflateRawSync } = require('node:zlib');
const fc = require('fast-check');
const { connect, migration, onBothEngines, onPostgres } = require('../../support');
const { triesAll } = require('../../support/depth');

const [WORD, NUMBER] = ['planted', '7351942'];
const PLANTED = new RegExp(`${WORD}|${NUMBER}|${Buffer.from(WORD).toString('hex')}`, 'i');
const VALUES = [
  `${WORD}@example.com`,
  `a "${WORD}" (b)`,
  `${WORD}: one, two\n${WORD}`,
  `{${WORD}`,
  `«${WORD}»`,
  `${NUMBER}-${WORD}`,
];

const LITERALS = {
  postgres: [(text) => `'${text}'`, (text) => `E'${text}'`, (text) => `$q$${text}$q$`, (text) => `U&'${text}'`],
  mysql: [
    (text) => `'${text}'`,
    (text) => `"${text.replaceAll('"', '""')}"`,
    (text) => `N'${text}'`,
    (text) => `X'${Buffer.from(text).toString('hex')}'`,
    (text) => `0x${Buffer.from(text).toString('hex')}`,
  ],
};

// In each, LITERAL is a marker. The table pg_merchants has one in its column "secret".
const FINISHED = {
  both: [
    'INSERT INTO notes (word, n) VALUES (LITERAL, NUMBER)',
    'UPDATE notes SET word = LITERAL WHERE n = NUMBER /* WORD */',
    'SELECT * FROM pg_merchants WHERE secret <> LITERAL',
    'SELECT LITERAL AS said',
  ],
  postgres: [
    'INSERT INTO notes (word, n) VALUES (LITERAL, NUMBER) RETURNING *',
    'SET app.api_key = LITERAL',
    'ALTER TABLE notes ALTER word TYPE text USING md5(word || LITERAL)',
    'DO $body$ BEGIN PERFORM LITERAL; END $body$',
  ],
  mysql: ['SET @api_key = LITERAL', 'ALTER TABLE notes ADD CHECK (word <> LITERAL)'],
};
const FAILING = {
  both: [
    'INSERT INTO pg_merchants (id, secret) SELECT 2, secret FROM pg_merchants',
    'INSERT INTO pg_merchants (id, secret) VALUES (NULL, LITERAL)',
    'UPDATE pg_merchants SET id = LITERAL',
    'SELECT nope FROM pg_merchants WHERE secret = LITERAL OR id = NUMBER',
    'SELECT LITERAL LITERAL, FROM LITERAL',
    "INSERT INTO notes (word) VALUES ('o'WORD', 'WORD')",
    'INSERT INTO parts SELECT NUMBER',
    'INSERT INTO guarded SELECT secret FROM pg_merchants',
  ],
  postgres: [
    ...['int', 'smallint', 'int[]', 'jsonb', 'date', 'uuid', 'boolean', 'bit', 'inet', 'tsquery'].map(
      (type) => `SELECT (secret || ' & &')::${type} FROM pg_merchants`,
    ),
    "SELECT 'NUMBER'::smallint",
    'ALTER TABLE pg_merchants ALTER secret TYPE int USING secret::int',
    'CREATE UNIQUE INDEX ON twice (word)',
    'INSERT INTO children SELECT secret FROM pg_merchants',
    'SET work_mem = LITERAL',
    "DO $body$ BEGIN RAISE EXCEPTION 'Not %', (SELECT secret FROM pg_merchants) USING ERRCODE = '42501'; END $body$",
    "DO $body$ BEGIN EXECUTE format('SELECT %L::int', (SELECT secret FROM pg_merchants)); END $body$",
  ],
  mysql: [
    'ALTER TABLE pg_merchants MODIFY secret int',
    'ALTER TABLE twice ADD UNIQUE (word)',
    'INSERT INTO notes (n) SELECT CAST(secret AS SIGNED) FROM pg_merchants',
    "INSERT INTO notes (word) SELECT STR_TO_DATE(secret, '%Y') FROM pg_merchants",
    'SET sql_mode = LITERAL',
  ],
};
const WAYS = [
  (send) => send,
  (send) =>
    `try { ${send} } catch (error) { console.error('Failed:', error.message); throw new Error('Wrapped: ' + error.message); }`,
  (send) => `try { ${send} } catch {} await sql('CREATE TABLE later (id int)'); throw new Error('boom');`,
  (send) => send.replace('await', ''),
];

const setUpFor = (isPostgres, value) => `
  CREATE TABLE pg_merchants (id int NOT NULL, secret varchar(90) UNIQUE); INSERT INTO pg_merchants VALUES (1, '${value}');
  CREATE TABLE notes (word text, n int); CREATE TABLE guarded (word text);
  CREATE TABLE twice (word varchar(90)); INSERT INTO twice VALUES ('${value}'), ('${value}');
  ${
    isPostgres
      ? `CREATE TABLE parts (n int) PARTITION BY RANGE (n); CREATE TABLE parents (word text PRIMARY KEY);
         CREATE TABLE children (word text REFERENCES parents);
         CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE '%', NEW.word USING DETAIL = NEW.word; END $$;
         CREATE TRIGGER refuse BEFORE INSERT ON guarded FOR EACH ROW EXECUTE FUNCTION refuse()`
      : `CREATE TABLE parts (n int) PARTITION BY RANGE (n) (PARTITION low VALUES LESS THAN (9));
         CREATE TRIGGER refuse BEFORE INSERT ON guarded FOR EACH ROW SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = NEW.word`
  }`;

/** The journal as text, with whatever in it can be unpacked. */
function readable(rows) {
  const unpacked = (text) => {
    try {
      return inflateRawSync(Buffer.from(text.replace(/^\w+:/, ''), 'base64')).toString('latin1');
    } catch {
      return '';
    }
  };
  return JSON.stringify(rows) + rows.map(({ last_statement }) => unpacked(last_statement ?? '')).join();
}

async function asStranger(app) {
  const { user } = await app.createRole();
  const stranger = await connect(
    { ...app.server, user, password: 'marker-role-password' },
    app.isPostgres ? app.database : undefined,
  );
  app.cleanups.push(() => stranger.end());
  return stranger;
}

onBothEngines((engine) => {
  const ofEngine = (lists) => [...lists.both, ...lists[engine.dialect]];
  const choices = fc.record({
    value: fc.constantFrom(...VALUES),
    literal: fc.constantFrom(...LITERALS[engine.dialect]),
    finished: fc.shuffledSubarray(ofEngine(FINISHED), { minLength: 2 }),
    way: fc.constantFrom(...WAYS),
    isRehearsal: fc.nat(3).map((number) => number === 0),
  });
  const seed = Number(process.env.SEED ?? 1);
  const cases = ofEngine(FAILING).flatMap((failing, at) =>
    fc.sample(choices, { seed: seed * 1000 + at, numRuns: triesAll ? 8 : 1 }).map((choice) => [failing, choice]),
  );

  test.each(cases)(
    'no marker gets out of a file that fails at %s',
    async (failing, { value, literal, finished, way, isRehearsal }) => {
      const send = (sql) =>
        `await sql(${JSON.stringify(
          sql
            .replaceAll('WORD', WORD)
            .replaceAll('NUMBER', NUMBER)
            .replaceAll('LITERAL', () => literal(value)),
        )});`;
      const bound = `await sql('INSERT INTO notes (word) VALUES ($1)', { bind: [${JSON.stringify(value)}] });`;
      const app = await engine.app({
        '1-a.js': migration(bound + finished.map(send).join('') + way(send(failing)), '', 'transaction: false'),
      });
      await app.query(setUpFor(engine.isPostgres, value));

      const runs = [
        await app.run(isRehearsal ? 'rehearse --disposable --report report.md' : 'up'),
        await app.run('status'),
        await app.run('up --resume'),
      ];
      expect(runs.map(({ code }) => code)).toEqual([6, 0, 6]);
      const report = isRehearsal ? readFileSync(join(app.dir, 'report.md'), 'utf8') : '';
      expect(runs.map(({ stdout }) => stdout).join('') + report).not.toMatch(PLANTED);

      const reading = (await asStranger(app)).query(
        `SELECT * FROM ${engine.isPostgres ? '' : `${app.database}.`}${app.journalTable}`,
      );
      if (engine.isPostgres) expect(readable(await reading)).not.toMatch(PLANTED);
      else await expect(reading).rejects.toThrow('denied');
    },
  );
});

onPostgres((engine) => {
  test.each([
    ["await q.bulkInsert('a', [{ word: { key: word } }]);", false],
    ['JSON.parse(word);', false],
    ['BigInt(word);', false],
    ["throw new Error('Cannot use ' + word);", true],
  ])('a value in the error of %s stays out of the journal. It is in the log: %s', async (failing, isLogged) => {
    const body = `await sql('CREATE TABLE b (id int)'); const { word } = await sql('SELECT word FROM a', { plain: true }); ${failing}`;
    const app = await engine.app({ '1-a.js': migration(body, '', 'transaction: false') });
    await app.query(`CREATE TABLE a AS SELECT '${VALUES[0]}' AS word`);
    const { code, stdout } = await app.run();
    expect([code, PLANTED.test(stdout)]).toEqual([6, isLogged]);
    expect(readable(await app.query('SELECT * FROM lockstep.journal'))).not.toMatch(PLANTED);
  });

  const file = (last) => ({
    '1-a.js': migration(
      `await sql("CREATE TABLE a AS SELECT 'weak' AS word"); await sql('${last}');`,
      '',
      'transaction: false',
    ),
  });

  test('a record with values is encrypted, and its key is for those who write the history', async () => {
    const app = await engine.app(file('SELECT nope'));
    await app.query(
      'CREATE TABLE "SequelizeMeta" (name text PRIMARY KEY); ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC',
    );
    const [writer, stranger] = [await app.createRole(), await asStranger(app)];
    await app.query(`GRANT SELECT, INSERT, DELETE ON "SequelizeMeta" TO ${writer.user}`);
    expect(await app.run()).toExit(6);

    const [{ last_statement }] = await stranger.query(
      "SELECT last_statement FROM lockstep.journal WHERE name LIKE '(progress)%'",
    );
    expect(last_statement).toMatch(/^sealed:/);
    await expect(stranger.query('SELECT * FROM lockstep.lockstep_key')).rejects.toThrow('permission denied');
    app.add(file('SELECT 1'));
    expect(await app.run('up --resume', writer.env)).toExit(0);
  });

  test('with another key, as after a restore, a resume is refused and says why', async () => {
    const app = await engine.app(file('SELECT nope'));
    await app.run();
    await app.query('REFRESH MATERIALIZED VIEW lockstep.lockstep_key');
    expect((await app.run('up --resume')).error).toMatchObject({
      exitCode: 6,
      msg: expect.stringContaining('lockstep_key'),
    });
  });
});
