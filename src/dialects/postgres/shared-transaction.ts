import { codeOf, fieldOf } from '../../base/errors';
import type { Connection } from '../../database/connection';
import { OUT_OF_TIME, type Query, Refusal } from '../../database/session-driver';
import type { TableName } from '../../sql/facts';
import { areAllNew, hasRoutine, lookUp, type Relation, type Table } from './catalog';
import { CANCELLED, inMs, isBusy, MOST_SUBTRANSACTIONS } from './sql';

const LONGEST_INSERT = 64_000;
// A shorter limit could end one of our own statements on a machine that is merely slow.
const SHORTEST_TIMEOUT_MS = 100;
const TIMEOUTS = `SELECT ${inMs('lock_timeout')} AS lock_ms, ${inMs('statement_timeout')} AS statement_ms`;
const BUSY = 'a table that it needs next is in use';

/** The session's own limits, in milliseconds. */
interface Timeouts {
  lock_ms: number;
  statement_ms: number;
}

/** Sends the query between these two statements of ours. */
export type Transmit = (before: string, after: string) => Promise<unknown>;

/**
 * The transaction that a script's first queries share. It is harmless because its work is new or behind a lock, because
 * it never waits while it holds a lock on anything older, and because it is soon over. It refuses whatever would break
 * one of these, and is then committed.
 */
export class SharedTransaction {
  private changes = 0;
  private timeouts?: Timeouts;
  /** By oid: the tables that it has made, and the older relations that it has locked. */
  private readonly made = new Set<number>();
  private readonly held = new Set<number>();
  /** The names that the last change has given to new tables, whose oids the next look at the catalog will show. */
  private justMade: TableName[] = [];

  /** @param endsAt is on the clock of `performance.now()`. It is Infinity where there can be no application. */
  constructor(
    private readonly connection: Connection,
    private readonly endsAt: number,
  ) {}

  get isEmpty(): boolean {
    return this.changes === 0;
  }

  /** @param transmitAlone is for the first query, which waits and runs as it would by itself. */
  async send(query: Query, transmitAlone: () => Promise<unknown>, transmitGuarded: Transmit): Promise<unknown> {
    if (!this.isEmpty && performance.now() >= this.endsAt) throw new Refusal(OUT_OF_TIME);
    if (this.changes >= MOST_SUBTRANSACTIONS) throw new Refusal(`it has made ${MOST_SUBTRANSACTIONS} changes`);
    const { locks, older, made } = await this.examine(query);
    const result = await (this.isEmpty
      ? transmitAlone()
      : this.sendLater(query, locks, older.length > 0, transmitGuarded));
    for (const oid of older) this.held.add(oid);
    this.justMade = made;
    if (query.facts.kind !== 'read') this.changes++;
    return result;
  }

  /**
   * Throws a refusal if the query may not share the transaction, and otherwise gives the locks that it needs. Only the
   * catalog can say whether a table is new, since Sequelize always sends CREATE TABLE IF NOT EXISTS.
   */
  private async examine({
    text,
    values,
    facts,
  }: Query): Promise<{ locks: string[]; older: number[]; made: TableName[] }> {
    const { reads, writes, creates, createsRoutines } = facts;
    const named = [...reads, ...writes, ...creates, ...facts.locks.map(({ table }) => table)];
    const names = named.length ? [...this.justMade, ...named] : [];
    const onlyCreates = names.length > 0 && names.length === creates.length;
    const relations =
      onlyCreates && (await areAllNew(this.connection, names)) ? [] : await lookUp(this.connection, names);
    const relationOf = (name: TableName): Relation | undefined => relations[names.indexOf(name)];
    for (const name of named.length ? this.justMade : []) this.made.add(relationOf(name)?.oid ?? 0);

    const isOurs = (name: TableName): boolean => this.made.has(relationOf(name)?.oid ?? -1);
    if (![...reads, ...writes].every(isOurs)) throw new Refusal('it uses the rows of an older table');
    if (writes.some((name) => relationOf(name)!.has_triggers)) throw new Refusal('it fills a table that has a trigger');
    if (writes.length && sizeOf([text, values]) >= LONGEST_INSERT) {
      throw new Refusal('it inserts 64 kB or more at once');
    }
    if (await hasRoutine(this.connection, createsRoutines)) throw new Refusal('it replaces or overloads a routine');

    // The parents of the table's foreign keys are locked first, so that an INSERT never waits for a parent's row. If it
    // gave up that wait and were sent again, it would skip ids, since sequences do not roll back.
    const wanted = writes
      .flatMap((name) => relationOf(name)!.neighbours ?? [])
      .map((table): [Table, string] => [table, 'EXCLUSIVE']);
    const older: number[] = [];
    for (const { table: name, mode, reachesKeys } of facts.locks) {
      const relation = relationOf(name);
      if (relation?.is_ordinary === false) throw new Refusal('it changes a partition, or what is no ordinary table');
      if (relation?.table) wanted.push([relation.table, mode]);
      else if (relation) older.push(relation.oid);
      // Dropping a foreign key also locks the table at its other end. If we hold a weaker lock on that table, the
      // stronger one is taken with NOWAIT, since a wait for it could make the application a deadlock's victim at once.
      const upgraded = reachesKeys ? (relation?.neighbours ?? []).filter(({ oid }) => this.held.has(oid)) : [];
      for (const table of upgraded) wanted.push([table, 'ACCESS EXCLUSIVE']);
      if (reachesKeys) older.push(...(relation?.neighbours ?? []).map(({ oid }) => oid));
    }
    const toLock = wanted.filter(([{ oid }]) => !this.made.has(oid));
    return {
      locks: [...new Set(toLock.map(([{ name }, mode]) => `LOCK TABLE ONLY ${name} IN ${mode} MODE NOWAIT`))],
      older: [...older.filter((oid) => !this.made.has(oid)), ...toLock.map(([{ oid }]) => oid)],
      made: named.length ? creates.filter((name) => !relationOf(name)) : this.justMade,
    };
  }

  private async sendLater(
    { facts, wait }: Query,
    locks: string[],
    isOnOlder: boolean,
    transmit: Transmit,
  ): Promise<unknown> {
    // This change has to keep its place in the queue, but here it would be cancelled when the time is up. That would
    // let the application write between the run's use of the table's rows and this change.
    if (wait && !wait.stepsOut && isOnOlder && this.endsAt < Infinity) {
      throw new Refusal('it changes a table whose rows this run has used');
    }

    const { lock_ms, statement_ms } = (this.timeouts ??= (await this.connection.query<Timeouts>(TIMEOUTS))[0]!);
    // An INSERT gets no time limit. It is short, and cancelling it and sending it again would skip ids.
    const leftMs =
      facts.kind === 'rows' ? Infinity : Math.max(Math.ceil(this.endsAt - performance.now()), SHORTEST_TIMEOUT_MS);
    const isTimed = leftMs < (statement_ms || Infinity);
    const limits = (lockMs: number, statementMs: number): string =>
      `SET LOCAL lock_timeout = ${lockMs}; SET LOCAL statement_timeout = ${statementMs}`;
    const before = [
      limits(
        this.held.size ? 1 : wait?.enforcedBy === 'server' ? wait.limitMs : lock_ms,
        isTimed ? leftMs : statement_ms,
      ),
    ];
    const sentAt = performance.now();
    try {
      return await transmit([...before, ...(this.held.size ? locks : [])].join(';'), limits(lock_ms, statement_ms));
    } catch (error) {
      const isOutOfTime = isTimed && codeOf(error) === CANCELLED && performance.now() - sentAt >= leftMs;
      if (isOutOfTime) throw new Refusal(OUT_OF_TIME, true);
      throw isBusy(error) || fieldOf(error, 'precedesStatement') ? new Refusal(BUSY) : error;
    }
  }
}

function sizeOf(value: unknown): number {
  if (Array.isArray(value)) return value.reduce((sum: number, part) => sum + sizeOf(part), 0);
  return typeof value === 'string' || Buffer.isBuffer(value) ? value.length : 0;
}
