import type { Connection } from '../database/connection';
import type { Work, Wrapper } from '../database/engine';
import { codeOf, LockstepError, messageOf } from '../base/errors';
import { Serial } from '../base/serial';
import { beginningOf, canWrite, isDdl, isTransactionControl, type Statement } from '../sql/statement';
import type { Attempt } from './attempt';
import { Backoff, TableBusyError } from '../context/backoff';
import type { Mark } from './mark';

const OWN_TRANSACTION = 'it commits a transaction of its own';

/** One connection's share of a file: sends its statements in order, each under the transaction rules. */
export class Lane {
  /** Lockstep's transaction is open here. */
  isWrapped = false;
  /** The file's own is. */
  inOwnTransaction = false;
  lastActive = 0;
  readonly queue = new Serial();
  private hasUncommittedWork = false;
  private isReadOnly = false;
  private readonly work: Work;
  private readonly mark: Mark;

  constructor(
    private readonly attempt: Attempt,
    readonly connection: Connection,
    private readonly isMain: boolean,
  ) {
    this.work = attempt.database.engine.work;
    this.mark = attempt.mark;
  }

  /** The pieces of one query. Several give a list of results, as they do in pg. */
  execute(statements: Statement[]): Promise<unknown> {
    return this.queue.run(async () => {
      const results: unknown[] = [];
      for (const statement of statements) results.push(await this.perform(statement));
      return results.length === 1 ? results[0] : results.flat();
    });
  }

  private async perform(statement: Statement): Promise<unknown> {
    const { wrapper } = this.work;
    await this.attempt.assertLive();
    if (canWrite(statement)) this.mark.statementBegins(statement.text);

    if (isTransactionControl(statement)) {
      await this.endWrapper(statement.kind === 'commit' ? 'it sends COMMIT' : OWN_TRANSACTION);
    } else if (wrapper && (this.isWrapped || (this.isMain && !this.inOwnTransaction && this.attempt.mayWrap))) {
      try {
        return await this.sendWrapped(wrapper, statement);
      } catch (error) {
        // Several statements in one query are a transaction anyway, and would be refused outside ours too.
        if (!wrapper.isRefusal(error) || (statement.multiple && codeOf(error) === '25001')) throw error;
        this.attempt.stopWrapping(messageOf(error));
        await this.endWrapper(messageOf(error));
      }
    }
    return this.sendAsWritten(statement);
  }

  private async sendWrapped(wrapper: Wrapper, statement: Statement): Promise<unknown> {
    if (!this.isWrapped) {
      this.isWrapped = true;
      await this.attempt.ownWork(() => wrapper.begin(this.mark.putSql()));
    }
    try {
      const result = await this.transmit(statement, (piece) => wrapper.send(piece));
      this.hasUncommittedWork ||= canWrite(statement);
      if (this.connection.transaction === 'none') this.wrapperCommitted('it sends COMMIT');
      return result;
    } catch (error) {
      return this.fail(error, statement, this.connection.transaction !== 'open');
    }
  }

  /** Commits what came before, and with it the mark, unless that was only reading. */
  async endWrapper(because: string): Promise<void> {
    if (!this.isWrapped) return;
    const { mark, hasUncommittedWork } = this;
    await this.attempt.ownWork(() =>
      mark.committing(this.work.wrapper!.commitEarly(hasUncommittedWork ? mark.putSql(true) : mark.clearSql())),
    );
    if (hasUncommittedWork) this.wrapperCommitted(because);
    this.isWrapped = false;
  }

  private wrapperCommitted(because: string): void {
    this.isWrapped = this.hasUncommittedWork = false;
    this.mark.durableBecause ??= because;
    this.mark.workCommitted = true;
  }

  private async sendAsWritten(statement: Statement): Promise<unknown> {
    const { attempt, connection, work } = this;
    const backoff = new Backoff(attempt.run, attempt.name);
    await attempt.ownWork(() => this.saveMarkBefore(statement));
    for (;;) {
      const [before, wasAlone, sent] = [connection.transaction, !work.holdsLocks(connection), Date.now()];
      try {
        const commitsMark =
          statement.kind === 'commit' && before === 'open' && this.hasUncommittedWork && !this.mark.isDurable;
        const result = await (commitsMark ? this.commitWithMark(statement) : this.transmit(statement));
        this.account(statement, before);
        return result;
      } catch (error) {
        this.account(statement, before, error);
        // On MySQL a schema change has ended the transaction that it was sent in.
        const isLone =
          (wasAlone || isDdl(statement)) && !work.holdsLocks(connection) && !work.mayLeavePart(statement, error);
        const mayResend = work.isBusy(error, statement) && isLone && attempt.router.mayWaitFor(this, sent);
        if (!mayResend || (await this.mayHaveLeftRows(statement))) return this.fail(error, statement);
        await attempt.backOff(backoff, new TableBusyError(connection.blockers, statement.text));
      }
    }
  }

  private async mayHaveLeftRows(statement: Statement): Promise<boolean> {
    return !isDdl(statement) && this.attempt.ownWork(() => this.work.rollbackMayMiss([beginningOf(statement)]));
  }

  private async saveMarkBefore(statement: Statement): Promise<void> {
    const { kind } = statement;
    const { mark, connection, work } = this;
    if (kind === 'read' || kind === 'savepoint' || kind === 'rollback') return;
    const isInTransaction = connection.transaction !== 'none';
    if (mark.isDurable) {
      const mayCommit = isInTransaction
        ? kind === 'commit' || (kind === 'write' && !work.wrapper)
        : canWrite(statement);
      // Our note would be the statement whose rows it counts.
      if (mayCommit && !/\b(?:row_count|found_rows|warning_count|get diagnostics)\b/.test(statement.code)) {
        await mark.save(connection, this.attempt.unwrappedBecause);
      }
    } else if (!work.wrapper || !this.isMain || !(isInTransaction || isTransactionControl(statement))) {
      await mark.save(connection, this.attempt.unwrappedBecause);
    }
  }

  /** The mark goes into the file's own transaction at its end: before that, an isolation level may yet be set. */
  private commitWithMark(commit: Statement): Promise<unknown> {
    return this.mark.exclusively(async () => {
      if (!this.mark.isDurable) await this.work.wrapper!.join(this.connection, this.mark.putSql());
      const result = await this.mark.committing(this.transmit(commit));
      this.mark.durableBecause ??= OWN_TRANSACTION;
      return result;
    });
  }

  private async transmit(
    statement: Statement,
    send = (piece: Statement) => this.work.send(this.connection, piece),
  ): Promise<unknown> {
    await this.attempt.assertLive();
    this.connection.blockers = [];
    try {
      const result = await this.attempt.observe(this.connection, statement, send);
      if (canWrite(statement)) this.mark.statementDone();
      return result;
    } finally {
      this.lastActive = Date.now();
    }
  }

  /** Works out what may have committed. Any doubt counts as "something has". */
  private account(statement: Statement, before: Connection['transaction'], error?: unknown): void {
    const { kind, code } = statement;
    const { mark, connection, work } = this;
    const isInTransaction = connection.transaction !== 'none';
    const wasShielded = before !== 'none' && work.wrapper !== undefined;

    if (kind === 'begin' || /^set (?:local )?transaction/.test(code)) {
      this.isReadOnly = /read only/.test(code) || (this.isReadOnly && !/read write|read_only/.test(code));
    }
    if (canWrite(statement) && !error && !this.isReadOnly) this.hasUncommittedWork = true;
    if (canWrite(statement) && error && !wasShielded) {
      mark.workCommitted ||= Boolean(connection.lost) || work.mayLeavePart(statement, error);
    }
    if (canWrite(statement) && !isDdl(statement) && !work.wrapper) mark.rowChanges.add(beginningOf(statement));

    const commitsImplicitly =
      !work.wrapper && (kind === 'begin' || kind === 'write' || /^(?:un)?lock|autocommit/.test(code));
    if (this.hasUncommittedWork && (!isInTransaction || kind === 'commit' || commitsImplicitly)) {
      const failedWhole = error && !connection.lost && ['rows', 'read', 'commit'].includes(kind);
      mark.workCommitted ||= !(kind === 'rollback' || before === 'failed' || failedWhole);
      this.hasUncommittedWork = false;
    }
    this.inOwnTransaction = isInTransaction && (this.inOwnTransaction || kind === 'begin');
    this.isReadOnly &&= isInTransaction;
  }

  /** The file gets the database's own errors, to catch if it likes. What Lockstep imposed ends the attempt. */
  private async fail(error: unknown, statement: Statement, isFatal = false): Promise<never> {
    if (this.work.isBusy(error, statement)) this.attempt.abort(this.attempt.router.explainBusy(this, statement));
    else if (isFatal || error instanceof LockstepError) this.attempt.abort(error);
    await this.attempt.assertLive();
    throw error;
  }
}
