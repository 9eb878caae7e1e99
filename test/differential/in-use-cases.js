// The families of cases whose database is in use: it has triggers and routines, and most have an application at work.
const fc = require('fast-check');
const { anyOf, joined, listOf, oneOf, sometimes, stepOf, weighted } = require('./arbitraries');
const { catalogues } = require('./shapes');

const names = (text) => text.split(/\s+/);

// Under sequelize-cli each query of these commits by itself, and makes at most one change that a probe can see.
const ROW_WORK = names('insert update remove log bulkInsert bulkUpdate updateRow flipSwitch callRoutine upsert');
const TABLE_CHANGES = names('addColumn renameColumn removeColumn changeColumn addIndex addCheck rawAlter referToOlder');
const OTHER_CHANGES = names(`addAndFill createTable freshTable renameAndBack purgeUnstamped replaceView replaceRoutine
  addTrigger dropTrigger changeRights changeRights addEnumValue restartSequence attachPartition`);
/** These fire the triggers for the same rows, so that two of them show whether the clock has moved between them. */
const FIRING = names('update bulkUpdate addAndFill updateRow callRoutine purgeUnstamped');
/** The steps of each safe way to move the rows of `events` while the application adds to them. */
const PLANS = {
  swap: ['copyEvents', 'swapEvents'],
  revoke: ['revokeAndMove'],
  dualWrite: ['switchAndFill'],
  mirror: ['mirrorAndFill'],
};

const fileOf = (...lists) => oneOf(fc.record({ steps: joined(...lists) }));
const just = (shape) => oneOf(stepOf([shape]));

/** What each family has in its cases. `anyFiles` are those of the ordinary cases. */
function inUseFamilies(dialect, anyFiles) {
  const { shapes } = catalogues[dialect];
  const among = (...lists) => stepOf(lists.flat().filter((name) => name in shapes));
  const change = weighted([3, among(ROW_WORK)], [3, among(TABLE_CHANGES)], [4, among(OTHER_CHANGES)]);

  const ownTransaction = stepOf(['ownTransaction'], { body: listOf(among(ROW_WORK), 2) });
  const probed = weighted([9, change], [1, ownTransaction]);
  const slow = weighted([5, fc.constant([])], [4, just('shortWork')], [1, just('longWork')]);
  const probing = fc.record({
    application: fc.constant('probing'),
    hasPoints: fc.constant(true),
    files: joined(sometimes(6, fileOf(oneOf(probed)), []), fileOf(listOf(probed, 3), slow, listOf(probed, 1, 0))),
  });

  const moving = (plan, files) =>
    fc.record({
      application: fc.constant('inserting'),
      plan: fc.constant(plan),
      hasPoints: fc.constant(plan !== 'swap'),
      files,
    });
  const before = listOf(among(TABLE_CHANGES, ['createTable', 'log']), 1, 0);
  const inserting = fc.oneof(
    moving('swap', joined(fileOf(before, just('copyEvents')), fileOf(just('swapEvents')))),
    ...Object.entries(PLANS)
      .filter(([, steps]) => steps.every((name) => name in shapes))
      .map(([plan, steps]) => moving(plan, fileOf(before, ...steps.map(just)))),
  );

  const table = anyOf(['accounts', 'orders']);
  const transaction = fc
    .record({ holds: anyOf(['read', 'row']), first: table, second: table })
    // On MySQL a write to a table that the transaction has only read deadlocks with any ALTER that waits for it.
    .filter(({ holds, first, second }) => dialect === 'postgres' || holds === 'row' || first !== second);
  const locking = among(TABLE_CHANGES, ['addIndex', 'addTrigger', 'updateRow', 'updateRow', 'updateInTurn', 'insert']);
  const transacting = fc.record({
    application: fc.constant('transacting'),
    transactions: listOf(transaction, 2),
    files: fileOf(listOf(locking, 4, 2)),
  });

  const replica = fc.record({
    application: fc.constant('replica'),
    files: fileOf(listOf(among(TABLE_CHANGES), 2), listOf(among(ROW_WORK), 1, 0), just('longWork')),
  });

  const triggers = fc.record({
    files: weighted([1, anyFiles], [1, fileOf(listOf(change, 5, 2))], [2, fileOf(before, listOf(among(FIRING), 4, 2))]),
  });
  return { probing, inserting, transacting, replica, triggers };
}

module.exports = { inUseFamilies };
