import { codeOf, ignore } from '../../base/errors';
import type { TransactionStatus } from '../../database/connection';
import { type Query, Refusal, type Sending, type Sent } from '../../database/session-driver';
import { canWrite } from '../../sql/facts';
import type { Statement } from '../../sql/statement';
import type { PostgresConnection } from './connection';
import { isOwnError, meetsJournal, outcomeOf } from './errors';
import type { IndexBuilds } from './index-builds';
import type { Server } from './server';
import { beginOurs, FIRE_DEFERRED, NAMESPACE } from './session-settings';
import { SharedTransaction } from './shared-transaction';
import { CANCELLED, MOST_SUBTRANSACTIONS } from './sql';
import type { PostgresTables } from './tables';

const COMMIT_IN_ROUTINE = '2D000';
const HELD_COMMIT = { command: 'COMMIT', rowCount: null, rows: [], fields: [] };

/** How the sender reaches the server. A direct connection and one behind a pooler implement it differently. */
export interface Channel {
  readonly connection: PostgresConnection;
  readonly status: TransactionStatus;
  /** The role and search path that each file starts with. */
  readonly namespace?: string;
  open(begin: string): Promise<void>;
  /** Sends statements of Lockstep's, after which no transaction is open. */
  close(statements: string[]): Promise<void>;
  orRollBack<T>(work: () => Promise<T>): Promise<T>;
  /** Sends a file's statement, between two of Lockstep's. */
  transmit(statement: Statement, before?: string, after?: string): Promise<unknown>;
}

/** Sends a file's queries, in each of the ways that the policy can ask for. */
export class Sender {
  private shared?: SharedTransaction;
  /** How many savepoints of ours have had a write under them, in a plain transaction or one of the file's. */
  private subtransactions = 0;

  constructor(
    private readonly channel: Channel,
    private readonly builds: IndexBuilds,
    private readonly context: { server: Server; tables: PostgresTables },
  ) {}

  get hasSavepointsLeft(): boolean {
    if (this.channel.status === 'none') this.subtransactions = 0;
    return this.subtransactions < MOST_SUBTRANSACTIONS;
  }

  async begin(how: Sending, endsAt: number): Promise<void> {
    await this.channel.open(how === 'send-single' ? 'BEGIN' : beginOurs(this.context.server));
    if (how === 'send-shared') this.shared = new SharedTransaction(this.channel.connection, endsAt);
  }

  async send(query: Query, how: Sending): Promise<Sent> {
    const { channel } = this;
    if (how === 'check') return this.check(query);
    if (how === 'send-shared') return { result: await this.sendShared(query, this.shared!) };
    this.shared = undefined;
    if (how === 'check-commit') return channel.orRollBack(() => this.checkCommit(HELD_COMMIT));
    if (how === 'send-single') return channel.orRollBack(async () => this.checkCommit(await this.sendLimited(query)));
    if (channel.status === 'open') return { result: await this.sendInTransaction(query, how) };
    return { result: await (channel.status === 'none' ? this.sendOutside(query) : channel.transmit(query)) };
  }

  private sendShared(query: Query, shared: SharedTransaction): Promise<unknown> {
    const send = (): Promise<unknown> =>
      shared.send(
        query,
        () => this.sendLimited(query),
        (before, after) => this.sendGuarded(query, [before, after]),
      );
    return shared.isEmpty ? this.channel.orRollBack(send) : send();
  }

  /**
   * Sends a query in an open transaction, under a savepoint where it needs one. That lets a schema change step out of
   * its queue, and lets a file go on after an error in a transaction that is not its own. Too many savepoints slow
   * every other session, so beyond MOST_SUBTRANSACTIONS a write gets one only if the file may catch its error.
   */
  private sendInTransaction(query: Query, how: Sending): Promise<unknown> {
    const { facts, wait, mayBeCaught } = query;
    const { connection, status } = this.channel;
    const isAffordable = this.hasSavepointsLeft || !canWrite(facts) || mayBeCaught;
    const isGuarded = !facts.savepoint && (how === 'send-plain' ? isAffordable : wait?.stepsOut);
    if (!isGuarded) return this.sendLimited(query);
    this.subtransactions += Number(canWrite(facts));
    // In the file's own transaction, we roll back to the savepoint only after a wait that Lockstep has cut short. Any
    // other error leaves the transaction failed, as it would under sequelize-cli.
    const isOurs = (error: unknown): boolean =>
      (connection.isCancelling && codeOf(error) === CANCELLED) || outcomeOf(query, how, error, status) === 'busy';
    return this.sendGuarded(query, this.limitSql(query, 'LOCAL'), how === 'send' ? isOurs : undefined);
  }

  private async sendGuarded(
    query: Query,
    [before = '', after = '']: string[],
    takesBack?: (error: unknown) => boolean,
  ): Promise<unknown> {
    const { channel } = this;
    try {
      return await channel.transmit(query, `SAVEPOINT lockstep; ${before}`, `${after}; RELEASE lockstep`);
    } catch (error) {
      if (channel.status === 'failed' && (takesBack?.(error) ?? true)) {
        await channel.connection.query('ROLLBACK TO lockstep; RELEASE lockstep');
      }
      throw error;
    }
  }

  private async sendOutside(query: Query): Promise<unknown> {
    const { channel } = this;
    const send = (): Promise<unknown> => this.sendLimited(query, 'SESSION');
    try {
      return await (query.facts.concurrent?.builds ? this.builds.watch(query, send) : send());
    } catch (error) {
      if (!meetsJournal(error)) throw error;
      await channel.open('BEGIN');
      return channel.orRollBack(async () => {
        const result = await this.context.tables.withEmptyJournal(channel.connection, send).catch((again: unknown) => {
          throw codeOf(again) === COMMIT_IN_ROUTINE ? error : again;
        });
        await channel.close([FIRE_DEFERRED, 'COMMIT']);
        return result;
      });
    }
  }

  private sendLimited(query: Query, scope = 'LOCAL'): Promise<unknown> {
    return this.channel.transmit(query, ...this.limitSql(query, scope));
  }

  /**
   * Gives the SQL that sets lock_timeout before the statement and restores it after, so that the file never sees it.
   */
  private limitSql({ wait }: Query, scope: string): [string, string] | [] {
    const set = (ms: number): string => `SET ${scope} lock_timeout = ${ms}`;
    return wait?.enforcedBy === 'server' ? [set(wait.limitMs), set(this.context.server.lock_timeout_ms)] : [];
  }

  /**
   * Has the server parse the next query before the earlier work commits, so that a misspelt name fails while everything
   * can be rolled back. It waits for no lock and runs nothing, and throws either that error or a refusal.
   */
  private async check(query: Query): Promise<never> {
    const { connection, namespace } = this.channel;
    const refusal = new Refusal(query.refusal ?? `${query.facts.unlisted} beside other work`);
    // The server would look only at the syntax of a schema change, which has been parsed here already.
    if (query.parts || query.copyData !== undefined || query.facts.kind === 'schema') throw refusal;
    await connection.query('SAVEPOINT lockstep; SET LOCAL lock_timeout = 1');
    const error = await connection.parseAndBind(query).then(ignore, (thrown: Error) => thrown);
    const [now] = await connection.query(`ROLLBACK TO lockstep; RELEASE lockstep; SELECT ${NAMESPACE}`);
    // A query whose commit is held may have changed the search path or the role with SET LOCAL. Names would then mean
    // something else after the commit, so an error here would prove nothing.
    const meansTheSame = this.shared !== undefined || now!.namespace === namespace;
    throw error && isOwnError(error) && meansTheSame ? error : refusal;
  }

  /** Checks the deferred constraints, after which only a serializable transaction can fail to commit. */
  private async checkCommit(result: unknown): Promise<Sent> {
    const [row] = await this.channel.connection.query<{ commit: Sent['commit'] | null }>(
      `${FIRE_DEFERRED}; SELECT CASE
         WHEN pg_catalog.current_setting('transaction_read_only')::boolean AND pg_catalog.txid_current_if_assigned() IS NULL THEN 'read-only'
         WHEN pg_catalog.current_setting('transaction_isolation') = 'serializable' THEN 'serializable' END AS commit`,
    );
    return { result, commit: row?.commit ?? undefined };
  }
}
