const { createHash } = require('node:crypto');
const fc = require('fast-check');
const { anyOf, joined, listOf, oneOf, sometimes, stepOf, weighted } = require('./arbitraries');
const { engines } = require('./engines');
const { inUseFamilies } = require('./in-use-cases');
const { catalogues } = require('./shapes');

/** By its source: it uses a table that can be held, or state that a second try would find changed. */
const mindsWaiting = (shape) => /\b(table|atTop)\b/.test(String(shape));

/** Which steps may stand where, such that sequelize-cli neither hangs nor depends on timing. */
function grammarOf({ groups, sessions }, { slow, held }) {
  const leaf = (...names) => {
    const shapes = names.flatMap((name) => Object.entries(groups[name] ?? {}));
    return stepOf(shapes.flatMap(([name, shape]) => Array(held && mindsWaiting(shape) ? 5 : 1).fill(name)));
  };
  const block = (shapes, body, more) => stepOf(shapes, { body, ...more });
  const session = { session: anyOf(Object.keys(sessions)) };
  const mayFail = (times, steps) => joined(steps, sometimes(times, oneOf(leaf('failing')), []));

  const plain = weighted([held ? 2 : 4, leaf('simple')], [5, leaf('anywhere')], [slow ? 2 : 0, leaf('slow')]);
  const savepointBody = mayFail(2, listOf(plain, 2));
  const inRaw = weighted([8, plain], [1, block(['savepoint'], savepointBody)]);
  const inManaged = weighted([7, plain], [2, leaf('inside')], [1, block(['savepoint', 'nested'], savepointBody)]);
  const transaction = (bodyOf) =>
    weighted(
      [3, block(['managed', 'managed', 'managed', 'unmanaged', 'unmanaged', 'unmanagedRollback'], bodyOf(inManaged))],
      [1, block(['raw', 'raw', 'rawRollback'], bodyOf(inRaw))],
    );
  const sound = transaction((step) => listOf(step, 3));
  const shaky = transaction((step) => mayFail(2, listOf(step, 3)));
  const caught = block(['caught'], weighted([1, oneOf(shaky)], [1, mayFail(2, listOf(plain, 2))]));
  const inSession = weighted([9, plain], [5, leaf('outside')], [2, sound], [1, caught]);
  const top = weighted([10, inSession], [1, block(['session'], listOf(inSession, 2), session)]);

  const failure = oneOf(weighted([3, leaf('failing', 'fatal')], [1, shaky]));
  // Only a case's last steps. Session state reaches sequelize-cli's next file, and after a Promise.all it is chance
  // which of the pool's connections a query gets.
  const finale = weighted(
    [1, joined(oneOf(leaf('parallel', 'last')), listOf(leaf('simple'), 2, 0))],
    [1, oneOf(block(['sessionLeftSet'], listOf(inSession, 2), session))],
  );
  const steps = weighted([4, listOf(top, 3)], [2, listOf(top, 7)], [1, oneOf(sound)]);
  return { steps, failure, finale, leaf };
}

function filesOf(steps, lastSteps = steps) {
  const file = (arbitrary) => fc.record({ steps: arbitrary, optsOut: sometimes(15, fc.constant(true), false) });
  return joined(sometimes(4, oneOf(file(steps)), []), oneOf(file(lastSteps)));
}

function anyFiles(catalogue, leaning = {}) {
  const { steps, failure, finale } = grammarOf(catalogue, leaning);
  const fewSteps = weighted([3, steps], [1, fc.constant([])]);
  return filesOf(
    joined(steps, sometimes(20, failure, [])),
    weighted([5, joined(steps, sometimes(6, finale, []))], [1, joined(fewSteps, failure)]),
  );
}

/** Under sequelize-cli these never keep one lock while they ask for another, so they cannot deadlock with a client. */
function simpleFiles(catalogue) {
  const { leaf } = grammarOf(catalogue, {});
  return filesOf(joined(listOf(leaf('simple'), 3), oneOf(leaf('slow')), listOf(leaf('simple'), 2, 0)));
}

/** These read no rows and keep no session state, so nothing in them is a reason to refuse a resume. */
const RESUMABLE_SHAPES =
  `insert update backfill remove log bulkInsert bulkUpdate bulkDelete boundValues addColumn addAndFill
  renameColumn removeColumn changeColumn addIndex addCheck rawAlter addUnlessThere createTable`.split(/\s+/);

/** Beside the 100 of the other families. Those that must wait for a second or more get the least. */
const IN_USE_WEIGHTS = { probing: 4, inserting: 1, transacting: 3, replica: 1, triggers: 3 };

/**
 * The cases for a dialect, by kind: `any`, those with a client that is `entangled` with the file's rows, and those that
 * are `resumable` wherever they break, and each of `inUseFamilies`. `hasPooler`, `hasReplica` and `ownsServer` say whether
 * there is a PgBouncer, whether there is a replica, and whether defaults may be set for the whole server.
 */
function arbitraryCases({ dialect, hasPooler, hasReplica, ownsServer }) {
  const catalogue = catalogues[dialect];
  const engine = engines[dialect];
  const allowsDefaults = ownsServer || !engine.setServerDefaults;
  const defaultsAmong = (names) => (allowsDefaults ? sometimes(5, anyOf(names)) : fc.constant(undefined));
  const defaultNames = Object.keys(engine.defaults);
  const poolers = ['transaction', 'transaction', 'session', 'declaredSession'];

  const family = (files, more) =>
    fc.record({
      dialect: fc.constant(dialect),
      defaults: defaultsAmong(defaultNames),
      pooler: hasPooler ? sometimes(6, anyOf(poolers)) : fc.constant(undefined),
      ...more,
      files,
    });
  const entangled = family(simpleFiles(catalogue), {
    client: fc.constant('entangled'),
    // Above READ COMMITTED, a row that the client writes too would fail sequelize-cli by chance.
    defaults: defaultsAmong(defaultNames.filter((name) => !/serializable|repeatable/i.test(name))),
  });
  const resumable = fc.record({
    dialect: fc.constant(dialect),
    files: oneOf(fc.record({ steps: listOf(stepOf(RESUMABLE_SHAPES), 4, 3), optsOut: fc.constant(true) })),
  });
  const inUse = Object.entries(inUseFamilies(dialect, anyFiles(catalogue)))
    .filter(([kind]) => hasReplica || kind !== 'replica')
    .map(([kind, own]) => {
      // Odd defaults would hide the tables that the application works on, or fail a file by chance.
      const setting = family(fc.constant([]), { isInUse: fc.constant(true), defaults: fc.constant(undefined) });
      return [kind, fc.tuple(setting, own).map((parts) => Object.assign({}, ...parts))];
    });
  const any = weighted(
    [83, family(anyFiles(catalogue))],
    [
      12,
      family(anyFiles(catalogue, { held: true }), {
        hold: anyOf(Object.keys(engine.holds)),
        outlastsRetries: sometimes(6, fc.constant(true), false),
      }),
    ],
    [2, family(anyFiles(catalogue, { slow: true }), { client: fc.constant('apart') })],
    [3, entangled],
    ...inUse.map(([kind, cases]) => [IN_USE_WEIGHTS[kind], cases]),
  );
  return { any, entangled, resumable, ...Object.fromEntries(inUse) };
}

/** With these, fast-check generates the one case that has this id. */
const parametersFor = (id) => ({ seed: id, numRuns: 1, unbiased: true });
const caseOf = (arbitrary, id) => fc.sample(arbitrary, parametersFor(id))[0];
const idsOf = (seed, count) =>
  Array.from({ length: count }, (_, at) => createHash('sha256').update(`${seed} ${at}`).digest().readUInt32BE() >>> 1);

/** The names of a case's situations and shapes. */
function traitsOf({ defaults, pooler, hold, outlastsRetries, client, isInUse, application, transactions = [], files }) {
  const shapesIn = (steps) => steps.flatMap(({ shape, session, body = [] }) => [shape, session, ...shapesIn(body)]);
  return [
    defaults && `defaults:${defaults}`,
    pooler && `pooler:${pooler}`,
    hold && `hold:${hold}`,
    outlastsRetries && 'outlastsRetries',
    client && `client:${client}`,
    isInUse && 'inUse',
    application && `application:${application}`,
    ...transactions.map(({ holds, first, second }) => `${holds}:${first}>${second}`),
    ...files.flatMap(({ steps, optsOut }) => [optsOut && 'optsOut', ...shapesIn(steps)]),
  ].filter(Boolean);
}

module.exports = { arbitraryCases, caseOf, idsOf, parametersFor, traitsOf };
