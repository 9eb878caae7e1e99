// These tests count what a file costs the server, because a time would depend on the machine.
const { create, gate, migration, onBothEngines, onPostgres, proxyFor, waitingTest } = require('../../support');
const { appWith, send } = require('../../support/traffic');

const TRIPS_PER_ROW_WRITE = 1.2;
/** A run also asks about locks now and then, so a slow machine adds this much that no statement has caused. */
const BACKGROUND_PER_SECOND = { roundTrips: 10, bytes: 5000 };
/** A backend lists this many subtransactions. Beyond that, every other session's snapshots become slow. */
const LISTED_SUBTRANSACTIONS = 64;

/** Such defaults give each table entries in the catalog, so that reading all of it costs more with every table. */
const STAMPS = ['created', 'updated', 'seen', 'checked'].map((name) => `${name}_at timestamp DEFAULT now()`).join();

const repeat = (count, body) => `for (let i = 1; i <= ${count}; i++) { ${body} }`;
const addColumns = (count) => repeat(count, `await q.addColumn('a', 'c' + i, S.INTEGER);`);

onBothEngines((engine) => {
  const tripsPerSchemaChange = engine.isPostgres ? 4 : 3;

  // On MySQL the lock limit is set for a schema change, and taken away again for the write after it.
  const tripsBetweenKinds = engine.isPostgres ? 0 : 2;

  async function costOf({ setUp, body }) {
    const app = await appWith(engine, setUp, { '1-a.js': migration(body) });
    let [bytes, began] = [0, undefined];
    const count = (text) => {
      began ??= performance.now();
      bytes += text.length;
      return text;
    };
    const proxy = await proxyFor(app, { editRequest: count, editAnswer: count });
    expect(await app.run('', proxy.readableEnv)).toExit(0);
    return { roundTrips: proxy.roundTrips, bytes, seconds: (performance.now() - began) / 1000 };
  }

  /** What each further step costs between two sizes, as a range that allows for the background of either run. */
  function perStep(measure, smaller, larger, steps) {
    const difference = larger[measure] - smaller[measure];
    return {
      least: (difference - larger.seconds * BACKGROUND_PER_SECOND[measure]) / steps,
      most: (difference + smaller.seconds * BACKGROUND_PER_SECOND[measure]) / steps,
    };
  }

  const updates = (count) => ({
    setUp: 'CREATE TABLE sites (id int PRIMARY KEY, domain text); INSERT INTO sites (id) VALUES (1)',
    body: repeat(count, `await sql("UPDATE sites SET domain = 'd" + i + "' WHERE id = 1");`),
  });
  const renames = (count) => ({
    setUp: Array.from({ length: count }, (_, at) => `CREATE TABLE old${at + 1} (n int, ${STAMPS})`).join(';'),
    body: repeat(count, 'await sql(`ALTER TABLE old${i} RENAME TO new${i}`); await sql(`UPDATE new${i} SET n = 1`);'),
  });
  const alters = (count) => ({ setUp: 'CREATE TABLE a (id int)', body: addColumns(count) });

  waitingTest.each([
    ['UPDATE of a column named domain', updates, 40, TRIPS_PER_ROW_WRITE],
    // Sixteen pairs use up the notes that only a run's first 32 statements wait for, which are no cost of a further one.
    [
      'rename and UPDATE of one more table',
      renames,
      16,
      tripsPerSchemaChange + tripsBetweenKinds + TRIPS_PER_ROW_WRITE,
    ],
    ['ALTER', alters, 15, tripsPerSchemaChange],
  ])(
    'each further %s costs a few round trips, and no more bytes than the earlier ones',
    async (_, file, size, trips) => {
      const [small, medium, large] = [
        await costOf(file(size)),
        await costOf(file(2 * size)),
        await costOf(file(6 * size)),
      ];
      expect(perStep('roundTrips', small, large, 5 * size).least).toBeLessThanOrEqual(trips);
      const [earlier, later] = [perStep('bytes', small, medium, size), perStep('bytes', medium, large, 4 * size)];
      expect(later.least).toBeLessThanOrEqual(earlier.most * 1.1);
    },
  );
});

onPostgres((engine) => {
  const CALLS = send(
    'CREATE TABLE a (n int)',
    "CREATE FUNCTION f(n int) RETURNS void LANGUAGE sql AS 'INSERT INTO a VALUES (n)'",
  );

  waitingTest.each([
    ['300 calls of a function that inserts', CALLS, repeat(300, 'await sql(`SELECT f(${i})`);'), 'SELECT xmin FROM a'],
    ['70 ALTERs', create('a'), addColumns(70), "SELECT xmin FROM pg_attribute WHERE attrelid = 'a'::regclass"],
  ])('%s use no more subtransactions than the server lists', async (_, first, loop, writersOfRows) => {
    // With no tables there is no time limit, so what is open at the gate stays open.
    const app = await engine.app({ '1-a.js': migration(first), '2-b.js': migration(loop + gate()) });
    const writers = async () => new Set(await app.values(writersOfRows)).size;
    const runner = app.start();
    await app.reached();
    const committed = await writers();
    app.open();
    expect(await runner.done).toExit(0);
    expect((await writers()) - committed).toBeLessThanOrEqual(LISTED_SUBTRANSACTIONS);
  });
});
