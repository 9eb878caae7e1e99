const { backfill, eachBatch, onBothEngines } = require('../../support');
const { tally } = require('../../support/counters');

const TEXTS = ['a', 'B', 'c', 'Ä', 'ö', 'ß', '', ' x', "o'k", 'a\\b', '$1', '$x', ':name', '?', '10', '9', '%_'];
const UUIDS = Array.from(
  { length: 9 },
  (_, at) => `${(at * 7) % 10}0000000-0000-${at % 2 ? 1 : 4}000-8000-00000000000${9 - at}`,
);
const quoted = (values) => values.map((value) => `'${value}'`);
const pairs = (ones, others) => ones.flatMap((one) => others.map((other) => `${one}, ${other}`));
const TIMES = quoted(Array.from({ length: 5 }, (_, at) => `2026-03-29 01:30:00.00000${at}`));
const BIG = [
  '-9223372036854775807',
  '0',
  ...[2, 3, 4, 5, 6].map((at) => `900719925474099${at}`),
  '9223372036854775807',
];

/** Each has the types of its key's columns, and its rows. */
function keysOn({ isPostgres }) {
  const texts = isPostgres
    ? TEXTS.map((text) => `$$${text}$$`)
    : TEXTS.map((text) => `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`);
  const both = [
    [['BIGINT'], BIG],
    [['DECIMAL(30, 10)'], [1, 2, 3, 4].map((at) => `12345678901234567890.000000000${at}`)],
    [[isPostgres ? 'REAL' : 'FLOAT'], ['0.1', '0.2', '0.3', '1e20', '-1e-20', '0.7']],
    [['CHAR(36)'], quoted(UUIDS)],
    [
      ['INTEGER', 'VARCHAR(20)', 'DATE'],
      pairs(pairs([1, 2, 10], quoted(['x', 'Y'])), quoted(['2026-01-02', '1999-12-31'])),
    ],
  ];
  if (isPostgres) {
    return [
      ...both,
      ...['"C"', '"en-x-icu"'].map((collation) => [[`TEXT COLLATE ${collation}`], texts]),
      [['UUID'], quoted(UUIDS)],
      [['TIMESTAMPTZ'], TIMES],
      [['BYTEA'], quoted(['\\x00', '\\x0000', '\\x27', '\\xff', ''])],
      [['mood', 'BOOLEAN'], pairs(quoted(['sad', 'fine', 'glad']), [true, false])],
    ];
  }
  return [
    ...both,
    [['BIGINT UNSIGNED'], [3, 4, 5].map((at) => `1844674407370955161${at}`)],
    [['VARCHAR(20) COLLATE utf8mb4_bin'], [...texts, `_utf8mb4 X'F09F9880'`]],
    [['VARCHAR(20) COLLATE utf8mb4_unicode_ci'], texts.filter((_, at) => at !== 3)],
    [['VARCHAR(20) COLLATE latin1_swedish_ci'], texts],
    [['DATETIME(6)'], TIMES],
    [['VARBINARY(4)'], ["X'00'", "X'0000'", "X'27'", "X'FF'", "''"]],
    [["ENUM('sad', 'fine', 'glad')", 'BIT(2)'], pairs(quoted(['sad', 'fine', 'glad']), [0, 1, 3])],
  ];
}

onBothEngines((engine) => {
  const FORMS = {
    1: `set: { n: require('sequelize').literal('n + 1'), note: '$1' }`,
    2: eachBatch(
      `await q.bulkUpdate(TABLE, { n: S.literal('n + 1'), note: 'x' }, { ...where, n: [0, 1, 2, 3] }, { transaction });`,
    ),
    3: eachBatch(
      'await sql(`UPDATE ${TABLE} t SET n = n + :one WHERE ${rangeFor("t")}`, { replacements: { one: 1 } });',
    ),
  };

  test.each(['Lockstep', 'sequelize-cli'])('%s does each row once, whatever the type of its key', async (tool) => {
    const app = await engine.app();
    if (tool !== 'Lockstep') app.linkLockstep();
    if (engine.isPostgres) await app.query(`CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad')`);
    const keys = keysOn(engine);
    for (const [at, [types, rows]] of keys.entries()) {
      const names = types.map((_, place) => `k${place}`).join();
      const columns = types.map((type, place) => `k${place} ${type}`);
      await app.query(
        `CREATE TABLE t${at} (n INTEGER DEFAULT 0, note TEXT, ${columns.reverse()}, PRIMARY KEY (${names}))`,
      );
      await app.query(`INSERT INTO t${at} (${names}) VALUES ${rows.map((row) => `(${row})`)}`);
      for (const [size, form] of Object.entries(FORMS)) {
        app.add({
          [`${at}-${size}.js`]: `const TABLE = 't${at}';\n${backfill(`table: TABLE, batchSize: ${size}, ${form}`)}`,
        });
      }
    }
    expect(await (tool === 'Lockstep' ? app.run() : app.sequelizeCli(['db:migrate', '--url', app.url]))).toExit(0);
    for (const [at, [types, rows]] of keys.entries()) {
      expect([types, await tally(app, `t${at}`)]).toEqual([types, { 3: rows.length }]);
    }
  });
});
