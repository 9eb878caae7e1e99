import type * as SequelizePackage from 'sequelize';
import { InputError } from '../../base/errors';
import { durationOf } from '../../config/definitions';
import { likelyName } from '../../config/environment';

type QueryInterface = SequelizePackage.QueryInterface;
type SequelizeClass = typeof SequelizePackage.Sequelize & typeof SequelizePackage & typeof SequelizePackage.DataTypes;

/** One range of the table's primary key. It may hold no rows. */
export interface Batch {
  /** The range, for `bulkUpdate` or a model. */
  where: SequelizePackage.WhereAttributeHash;
  /** The same as a condition in SQL. */
  range: string;
  /** The same for a join, with this alias before each column. */
  rangeFor: (alias: string) => string;
  transaction: SequelizePackage.Transaction;
  Sequelize: SequelizeClass;
}

export interface BackfillOptions {
  table: string | { tableName: string; schema?: string };
  /** Does the work for one range. If that is rolled back, it is called again. */
  batch?: (queryInterface: QueryInterface, batch: Batch) => Promise<unknown>;
  /** In place of `batch`: the values for `bulkUpdate`. */
  set?: Record<string, unknown>;
  /** With `set`: only the rows that also meet this. */
  where?: SequelizePackage.WhereOptions;
  /** Rows in a batch. By default, as many as take a tenth of a second. */
  batchSize?: number;
  /** Between two batches: milliseconds, or a duration such as '2s'. */
  pause?: number | `${number}${'ms' | 's' | 'm' | 'h'}`;
  /** By default, an undo leaves the rows as they are. */
  down?: (queryInterface: QueryInterface, Sequelize: SequelizeClass) => Promise<unknown>;
}

const NAMES = ['table', 'batch', 'set', 'where', 'batchSize', 'pause', 'down'];

/** JavaScript callers have no types to stop them, and a misspelt option would change every row in silence. */
export function checkOptions(given: unknown): BackfillOptions {
  const options = Object(given) as BackfillOptions;
  const { table, batch, set, where, batchSize, pause, down } = options;
  const refuse = (why: string, remedy: string): never => {
    throw new InputError(`backfill() ${why}.`, remedy);
  };
  const name = typeof table === 'object' ? table?.tableName : table;
  if (typeof name !== 'string' || !name) refuse('needs a table', "Give it as in backfill({ table: 'users', … }).");
  for (const unknown of Object.keys(options).filter((key) => !NAMES.includes(key))) {
    const likely = likelyName(unknown, NAMES);
    refuse(`has no option "${unknown}"`, likely ? `Did you mean "${likely}"?` : `It takes: ${NAMES.join(', ')}.`);
  }
  const hasValues = typeof set === 'object' && set !== null && Object.keys(set).length > 0;
  if (batch === undefined ? !hasValues : typeof batch !== 'function' || set !== undefined) {
    refuse('needs either "batch" or "set"', 'Give a function as "batch", or the new values as "set".');
  }
  if (Object.entries(set ?? {}).some(([, value]) => value === undefined || typeof value === 'function')) {
    refuse(
      'has a value in "set" that is undefined or a function',
      'Use "batch" for a value that has to be worked out.',
    );
  }
  if (where !== undefined && (batch || typeof where !== 'object')) {
    refuse('takes "where" only as an object beside "set"', "In a batch, add your condition to the range's own.");
  }
  if (batchSize !== undefined && !(Number.isSafeInteger(batchSize) && batchSize > 0)) {
    refuse('needs a whole number from 1 up as its "batchSize"', 'Correct it, or leave it out.');
  }
  if (!(pauseMsOf(pause) >= 0)) refuse('cannot read its "pause"', "Give milliseconds, or a duration such as '2s'.");
  if (down !== undefined && typeof down !== 'function') refuse('needs a function as its "down"', 'Correct it.');
  return options;
}

export function pauseMsOf(pause: BackfillOptions['pause'] = 0): number {
  // A string with no unit, such as '2', is refused as ambiguous: a setting would read it as seconds, but a number here
  // means milliseconds.
  return durationOf(typeof pause === 'number' ? `${pause}ms` : /[a-z]$/i.test(pause) ? pause : '');
}
