import { codeOf, ignore, LockstepError, messageOf, shorten } from '../base/errors';
import { Serial } from '../base/serial';
import { timeLimits } from '../base/time-limits';
import { Backoff, TableBusyError } from '../context/backoff';
import { type Query, Refusal, type Sending, type SessionDriver } from '../database/session-driver';
import { canWrite } from '../sql/facts';
import { control } from '../sql/query-parser';
import { splitSql } from '../sql/split';
import type { Statement } from '../sql/statement';
import type { Answered, AttemptView, Interceptor } from './interceptor';
import { LockMonitor, type Siblings } from './lock-monitor';
import type { MetadataGuard } from './metadata-guard';
import type { Action, Decision, Event, Transaction } from './policy';
import type { Waiting } from './waiting';

// PostgreSQL's codes are enough, since only there is a query sent in pieces, or cancelled to step out of a queue.
const SYNTAX_ERROR = '42601';
const CANCELLED = '57014';
// The result of a statement that is not sent. It has the fields of both pg and mysql2.
const NOTHING_DONE = { rows: [], rowCount: 0, affectedRows: 0, insertId: 0, warningStatus: 0 };

/** What the sessions of one attempt share. */
export interface SessionContext extends AttemptView {
  interceptor: Required<Interceptor>;
  guard: MetadataGuard;
  waiting: Waiting;
  /** How long a shared transaction may last. */
  sharedMs: number;
  /**
   * The errors of queries that ran under a lock timeout of the file's choosing. They count as the file's own failures,
   * and not as a busy table that is worth another try.
   */
  ownTimeouts: Set<unknown>;
}

type Exchange = Pick<Answered, 'outcome' | 'result' | 'commit' | 'error'>;

/** One connection's share of a file. It tells the policy what happens, and has the driver do what the policy says. */
export class Session {
  /** The file's queries, in order. */
  readonly queue = new Serial();
  /** Runs the policy's events one at a time. A query gives up its turn while it pauses, so that others can run. */
  readonly turns = new Serial();
  readonly monitor: LockMonitor;
  /** The file has sent BEGIN. With autocommit off, MySQL opens a transaction without one. */
  hasBegun = false;
  private sharedEndsAt = 0;
  private commitDueAt = Infinity;
  private timer?: NodeJS.Timeout;

  constructor(
    readonly driver: SessionDriver,
    private readonly context: SessionContext,
    siblings: Siblings,
  ) {
    this.monitor = new LockMonitor(driver.connection, context, siblings);
  }

  get transaction(): Transaction {
    return this.context.state.of(this);
  }

  /** Runs the pieces of one query. Several pieces give a list of results, as several statements do in pg. */
  execute(statements: Statement[]): Promise<unknown> {
    return this.queue.run(async () => {
      const isInTransaction = (): boolean => this.transaction.name === 'own';
      const wasInTransaction = isInTransaction();
      const results: unknown[] = [];
      for (const statement of statements) {
        try {
          results.push(await this.perform(statement));
        } catch (error) {
          // Had the query been sent whole, a syntax error, or a failure before its BEGIN, would have left no
          // transaction open. So the one that its earlier pieces have opened is rolled back.
          const neverBegan = !wasInTransaction && (statement.isImplicit || codeOf(error) === SYNTAX_ERROR);
          if (neverBegan && isInTransaction()) await this.perform(control('ROLLBACK'));
          throw error;
        }
      }
      return results.length === 1 ? results[0] : results.flat();
    });
  }

  /** Runs work of Lockstep's own in the gap between two of the file's statements, unless the attempt has ended. */
  between<T>(work: () => Promise<T>): Promise<T | undefined> {
    const { lifetime } = this.context;
    return this.turns.run(async () => (lifetime.isLive ? lifetime.ownWork(work()) : undefined));
  }

  /**
   * Tells the policy of an event, and carries out its actions. Gives the last action, since sending a query or replying
   * to the file is left to the caller.
   */
  async apply(
    event: Event,
    query?: Query,
    actions = this.context.state.apply(this, event),
  ): Promise<Action | undefined> {
    const { mark, interceptor, sharedMs } = this.context;
    const { driver } = this;
    for (const action of actions) {
      if (action === 'begin') {
        await driver.begin(actions.at(-1) as Sending, (this.sharedEndsAt = performance.now() + sharedMs));
      }
      if (action === 'mark') await mark.save(driver, query);
      if (action === 'commit-with-mark') await mark.commitWith(driver, (statements) => driver.commit(statements));
      if (action === 'commit-empty') await driver.commit([]);
      if (action.startsWith('commit-')) interceptor.committed(driver);
    }
    return actions.at(-1);
  }

  close(): void {
    clearTimeout(this.timer);
    this.driver.connection.onWatch = ignore;
  }

  private async perform(statement: Statement): Promise<unknown> {
    const { run, step, lifetime, guard } = this.context;
    if (!guard.admits(statement)) return NOTHING_DONE;
    let backoff: Backoff | undefined;
    let refusal: Refusal | undefined;
    this.monitor.statementBegins();
    for (;;) {
      const { decision, query, outcome, result, error } = await this.turns.run(() =>
        this.exchange(statement, !!backoff, refusal),
      );
      const busy = outcome === 'busy' && new TableBusyError(this.driver.connection.blockers, statement.text);
      if (decision === 'abort' || error instanceof LockstepError) lifetime.abort(error);
      if (decision === 'abort') throw error;
      await lifetime.assertLive();
      if (decision === 'reply' && outcome === 'done') return result;
      if (decision === 'reply') throw error;
      refusal = busy ? undefined : error instanceof Refusal ? error : new Refusal(error ? messageOf(error) : '');
      if (busy) await this.pause((backoff ??= new Backoff(run, step.migration.name)), busy, query);
    }
  }

  /** One try at a statement: its facts go to the policy, the policy says how to send it, and then what its answer means. */
  private async exchange(
    statement: Statement,
    isRetry: boolean,
    refusal?: Refusal,
  ): Promise<Exchange & { decision: Decision; query: Query }> {
    const { lifetime, state, mark, interceptor, database } = this.context;
    const { driver } = this;
    await lifetime.assertLive();
    clearTimeout(this.timer);
    const query = await lifetime.ownWork(this.examine(statement, isRetry, refusal?.message));
    const { facts } = query;
    if (canWrite(facts)) mark.statementBegins(query.text);
    const isMain = driver === database.engine.sessionDriver;
    const asked = { type: 'query', facts, status: driver.status, refusal: query.refusal, isMain } as const;
    const how = (await lifetime.ownWork(this.apply(asked, query))) as Sending;
    await lifetime.assertLive();

    const statusBefore = driver.status;
    this.context.waiting.note(facts, driver, how);
    const exchange = await this.send(query, how);
    const { outcome, commit, error } = exchange;
    if (outcome === 'done' && canWrite(facts)) mark.statementDone(query.batched);
    this.hasBegun = driver.status !== 'none' && (this.hasBegun || facts.kind === 'begin');

    const because = outcome === 'refused' ? messageOf(error) : query.refusal;
    const answer = { type: 'answer', facts, how, outcome, commit, status: driver.status, refusal: because } as const;
    const actions = state.apply(this, answer, refusal?.wasCancelled);
    interceptor.answered({ driver, query, how, statusBefore, isFinal: actions.at(-1) === 'reply', ...exchange });
    const decision = (await lifetime.ownWork(this.apply(answer, query, actions))) as Decision;
    if (outcome === 'done') this.commitDueAt = this.nextCommitTime();
    if (decision === 'reply') this.setTimer();
    return { decision, query, ...exchange };
  }

  private async examine(statement: Statement, isRetry: boolean, refusal?: string): Promise<Query> {
    const { state, step, run, waiting, guard } = this.context;
    const { facts, hasOwnLimit, cannotStepOut } = await this.driver.examine(statement, state.mode === 'always');
    const mayBeCaught = step.script.mayCatch || Boolean(run.settings.sequelizeOptions.retry);
    const found = { facts: guard.withDrops(facts), hasOwnLimit, cannotStepOut, mayBeCaught, refusal, wait: undefined };
    // Object.assign is used for speed: a spread would take V8 longer than all the rest of a query's way through here.
    const query: Query = Object.assign({}, statement, found);
    const keepsLocks = this.transaction.name === 'own' || this.transaction.name === 'plain';
    query.wait = await waiting.waitFor(query, this.driver, keepsLocks, isRetry);
    return query;
  }

  private async send(query: Query, how: Sending): Promise<Exchange> {
    const { run, step, mark, interceptor } = this.context;
    const { driver, monitor } = this;
    const isShown = run.log.showsSql && query.refusal === undefined;
    for (const { text } of !isShown ? [] : query.batched ? splitSql(query.text, 'postgres') : [query]) {
      run.log.debug('sql', run.secrets.redactSql(shorten(text, 10_000)), { migration: step.migration.name });
    }
    const send = (): ReturnType<SessionDriver['send']> =>
      how === 'send-with-mark'
        ? mark.commitWith(driver, (statements) => driver.join(statements).then(() => driver.send(query, how)))
        : driver.send(query, how);
    try {
      return {
        outcome: 'done',
        ...(await interceptor.send({ driver, query, how }, () => monitor.during(query, send))),
      };
    } catch (error) {
      if (error instanceof Refusal) return { outcome: 'refused', error };
      run.secrets.noteFailure(error, query.text, query.values);
      // If the connection is lost, nobody knows how far the statement got, so a write may have committed.
      const mayHaveCommitted = canWrite(query.facts) || query.facts.kind === 'commit';
      if (driver.connection.lost) return { outcome: mayHaveCommitted ? 'partial' : 'failed', error };
      if (query.hasOwnLimit) this.context.ownTimeouts.add(error);
      return {
        outcome: monitor.hasCancelled && codeOf(error) === CANCELLED ? 'busy' : driver.outcomeOf(query, how, error),
        error,
      };
    }
  }

  /**
   * Gives when the open transaction is due to commit. Even a shared one whose time is up gets a moment more, so that a
   * file of one slow query can return and commit together with its history row.
   */
  private nextCommitTime(): number {
    const soon = performance.now() + timeLimits.heldCommit;
    const { name } = this.transaction;
    return name === 'shared' ? Math.max(this.sharedEndsAt, soon) : name === 'held' ? soon : Infinity;
  }

  /** The timer does not keep Node alive, so that a file which never settles is still noticed, and rolled back. */
  private setTimer(): void {
    if (this.commitDueAt === Infinity) return;
    const commit = (): void => void this.between(() => this.apply({ type: 'timer' })).catch(ignore);
    this.timer = setTimeout(commit, Math.max(this.commitDueAt - performance.now(), 0)).unref();
  }

  /** Pauses before a statement is sent again, or ends the attempt. */
  private async pause(backoff: Backoff, busy: TableBusyError, { wait }: Query): Promise<void> {
    const { run, lifetime, state } = this.context;
    const pauseMs = wait?.stepsOut ? backoff.nextPause(busy) : undefined;
    if (pauseMs === undefined) return lifetime.fail(busy);
    // Stopping a file that has committed would leave it half-applied, so it goes on trying through the grace period.
    // Any other file stops as soon as that is requested.
    if (state.hasCommitted) await run.stop.sleep(pauseMs, lifetime.aborted);
    else await lifetime.ownWork(run.stop.sleep(pauseMs).then(() => run.stop.throwIfRequested()));
  }
}
