/**
 * A batch runs as an attempt, as a file does under `transaction: true`, but it writes the cursor in place of a history
 * row. The policy writes a mark before it lets any work commit early. Here writing a mark fails, so the batch's work
 * and its cursor commit together or not at all.
 */
import type { QueryInterface, Transaction } from 'sequelize';
import { codeOf, driverErrorOf, errnoOf, ignore, MigrationFailedError } from '../../base/errors';
import { TableBusyError } from '../../context/backoff';
import type { Engine } from '../../database/engine';
import { Attempt } from '../../execute/attempt';
import type { BatchTools } from '../../execute/backfills';
import type { Intercept } from '../../execute/interceptor';
import { Mark } from '../../execute/mark';
import type { Step } from '../../execute/step';
import { Waiting } from '../../execute/waiting';
import type { Ask } from './keys';

// This is far below PostgreSQL's deadlock_timeout, so in a deadlock the batch gives way before the server can abort the
// application's transaction.
const ROW_WAIT_MS = 100;
const POSTGRES_CONFLICTS = ['55P03', '40001'];
// MySQL's error for a NOWAIT that meets a locked row, and MariaDB's for a row that has changed since the snapshot.
const MYSQL_CONFLICTS = [3572, 1020];

export interface BatchScope {
  ask: Ask;
  queryInterface: () => QueryInterface;
  /** Sequelize's object for the open transaction. */
  transaction(queryInterface: QueryInterface): Promise<Transaction>;
}

/** The batch was rolled back, and can be tried again. */
export class GaveWay extends Error {
  /** @param busy is missing if the batch took too long, and did not meet a lock. */
  constructor(readonly busy?: TableBusyError) {
    super('The batch gave way.');
  }
}

function leavesTransaction(): MigrationFailedError {
  return new MigrationFailedError(
    'It sent a query that would end its transaction, or that could not be rolled back.',
    'In a batch, use the transaction that it is given, and change only rows. On MySQL, their tables must be InnoDB.',
  );
}

function isConflict(error: unknown, engine: Engine): boolean {
  return engine.isBusy(error) || POSTGRES_CONFLICTS.includes(codeOf(error)) || MYSQL_CONFLICTS.includes(errnoOf(error));
}

/**
 * Runs the work in one transaction. The statements that the work returns are sent last, and commit with it.
 * @param limitMs is how long the work may take.
 */
export async function inBatchTransaction(
  tools: BatchTools,
  file: Step,
  work: (scope: BatchScope) => Promise<string[]>,
  limitMs = Infinity,
): Promise<void> {
  const { run, database, parser } = tools.context;
  const { engine } = database;
  let closingSql: string[] = [];
  let transaction: SequelizeTransaction | undefined;

  class BatchMark extends Mark {
    override save(): Promise<never> {
      return Promise.reject(leavesTransaction());
    }
    override commitWith(): Promise<never> {
      return this.save();
    }
    override recordSql(): string[] {
      return closingSql;
    }
  }
  const keepInside: Intercept = ({ lifetime }) => ({
    // A conflict aborts the batch at once. A file that caught the error would go on, and the cursor would move past
    // rows that it had not done.
    answered: ({ error }) => void (isConflict(error, engine) && lifetime.abort(error)),
    committed: () => lifetime.abort(leavesTransaction()),
  });
  const step = { ...file, isBatch: true, script: { ...file.script, transaction: true, externalAccess: undefined } };
  const attempt = new Attempt(
    { ...tools.context, waiting: new Waiting(run.settings) },
    step,
    [...tools.guards, keepInside],
    BatchMark,
  );
  const { lifetime } = attempt.context;

  const scope: BatchScope = {
    ask: (sql) => attempt.pool.main.between(() => engine.main.query(sql)).then((rows) => rows ?? lifetime.fail(null)),
    queryInterface: () => tools.queryInterfaceFor(attempt),
    transaction: async (queryInterface) => (transaction = await adoptTransaction(queryInterface, tools)),
  };
  const timer = limitMs < Infinity ? setTimeout(() => lifetime.abort(new GaveWay()), limitMs).unref() : undefined;
  tools.others.refuseOwnDatabase = () =>
    new MigrationFailedError(
      "It used a connection of the application's, whose work would not commit with the cursor.",
      'Pass { transaction } to every call on a model.',
    );
  try {
    await attempt.perform(async () => {
      // The policy opens the transaction for the first query.
      await attempt.pool.main.execute(parser.parse('SELECT 1'));
      await scope.ask(
        engine.hasTransactionalDdl ? `SET LOCAL lock_timeout = ${ROW_WAIT_MS}` : 'SET innodb_lock_wait_timeout = 1',
      );
      closingSql = await work(scope);
    });
    clearTimeout(timer);
    await attempt.record();
  } catch (thrown) {
    const cause = lifetime.stage === 'aborted' ? lifetime.cause : thrown;
    const error: unknown = await attempt.abandon(thrown).catch((explained: unknown) => explained);
    if (engine.main.lost) throw error;
    if (isConflict(driverErrorOf(cause), engine)) throw new GaveWay(new TableBusyError(engine.main.blockers));
    throw cause instanceof GaveWay ? cause : error;
  } finally {
    clearTimeout(timer);
    tools.others.refuseOwnDatabase = undefined;
    await engine.lock.endTurn().catch(ignore);
  }
  await transaction?.committed();
}

type SequelizeTransaction = Transaction & { committed(): Promise<void> };

/**
 * Makes a Sequelize transaction object for the transaction that is open already. It has the same connection as a plain
 * query, so a query is in the batch's transaction whether or not it passes `{ transaction }`.
 */
async function adoptTransaction(
  { sequelize }: QueryInterface,
  { Sequelize }: BatchTools,
): Promise<SequelizeTransaction> {
  const { Transaction: Class } = Sequelize as unknown as { Transaction: typeof Transaction };
  const transaction = new Class(sequelize, {}) as Transaction & { _afterCommitHooks: ((it: unknown) => unknown)[] };
  return Object.assign(transaction, {
    connection: await sequelize.connectionManager.getConnection({ type: 'write', logging: false } as { type: 'write' }),
    async committed() {
      Object.assign(transaction, { finished: 'commit' });
      for (const hook of transaction._afterCommitHooks) await hook.call(transaction, transaction);
    },
  });
}
