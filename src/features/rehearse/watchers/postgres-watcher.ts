import type { Connection } from '../../../database/connection';
import type { Query, Sent } from '../../../database/session-driver';
import { blocksWrites, isTransactionControl, UNKNOWN } from '../../../sql/facts';
import { control } from '../../../sql/query-parser';
import { does, namesOf, type Part } from '../statements/part';
import { statementsIn } from '../statements/postgres-parts';
import { routinesCalledBy, type Item, type Look, lookAt, shareOf } from './postgres-look';
import {
  POSTGRES_BRIEF,
  POSTGRES_REWRITE,
  POSTGRES_SCAN,
  remedyFor,
  remedyForItem,
  remedyForPartitions,
} from './remedies';
import { bareOf, labelOf, type SchemaObject } from '../../../schema/schema';
import { type Observer, Watcher } from './watcher';

// Weakest first.
const MODES = [
  'AccessShare',
  'RowShare',
  'RowExclusive',
  'ShareUpdateExclusive',
  'Share',
  'ShareRowExclusive',
  'Exclusive',
  'AccessExclusive',
].map((mode) => `${mode}Lock`);
const BLOCKS_WRITES = MODES.indexOf('ShareLock');
// Only this many plain INSERTs are watched. A file may seed rows in a long loop, whose later INSERTs show nothing new.
const SEEDS_WATCHED = 20;

/** One statement, and one table before and after it. */
interface Change {
  table: SchemaObject;
  parts: Part[];
  was: Look;
  is: Look;
  /** Production would still hold the locks of the earlier statements. */
  keepsLocks: boolean;
  /** The file has set a lock timeout, which takes the place of Lockstep's. */
  hasOwnLimit?: boolean;
}

const takesLock = ({ facts }: Part): boolean => facts.locks.some(blocksWrites);
const strengthOf = ({ locks }: Look): number => Math.max(-1, ...locks.map(({ mode }) => MODES.indexOf(mode)));

/** Asks PostgreSQL, before and after each statement and in its transaction, what it did to the tables. */
export class PostgresWatcher extends Watcher {
  private seeds = 0;

  readonly observe: Observer = async ({ driver, query, how }, send) => {
    const { facts } = query;
    const takesNoLocks =
      isTransactionControl(facts) || facts.savepoint || (facts.kind === 'setting' && !facts.locks.length);
    if (takesNoLocks || driver.status === 'failed') return send();
    if (facts.onlyAddsRows && ++this.seeds > SEEDS_WATCHED) {
      this.losses.noteRows(this.readParts(query));
      return send();
    }
    // In production a shared transaction would end before any slow statement, and its locks with it.
    const watch = (): Promise<Sent> => this.watch(driver.connection, query, send, how !== 'send-shared');
    if (driver.status === 'open' || facts.outside) return watch();

    // Outside a transaction, a statement releases its locks before they can be read. So it is wrapped in one.
    await driver.send(control('BEGIN'), 'send');
    try {
      const sent = await watch();
      await driver.send(control('COMMIT'), 'send');
      return sent;
    } catch (error) {
      await driver.send(control('ROLLBACK'), 'send');
      if (driver.outcomeOf(query, 'send-single', error) !== 'refused') throw error;
      return watch();
    }
  };

  private async watch(
    connection: Connection,
    query: Query,
    send: () => Promise<Sent>,
    keepsLocks: boolean,
  ): Promise<Sent> {
    const before = await this.look(connection);
    const sent = await send();
    const after = await this.look(connection);
    const called = (await routinesCalledBy(query, connection))
      .flatMap(statementsIn)
      .map((text) => ({ text, facts: UNKNOWN }));
    const parts = [query, ...called].flatMap(this.readParts);
    this.losses.noteRows(parts);
    for (const table of this.tables) {
      const change = {
        table,
        parts,
        keepsLocks,
        hasOwnLimit: query.hasOwnLimit,
        was: shareOf(before, Number(table.id)),
        is: shareOf(after, Number(table.id)),
      };
      const held = strengthOf(change.is);
      if (held > MODES.indexOf(this.locks[table.name] ?? '')) this.locks[table.name] = MODES[held]!;
      this.followNames(change);
      if (!change.is.tables.length) this.judgeDropped(change);
      else if (change.was.tables.length) this.judgeLocks(change);
    }
    return sent;
  }

  private followNames({ table, was, is }: Change): void {
    const [before, after] = [was.tables[0], is.tables[0]];
    if (!before) return;
    if (!after) return this.losses.dropped(table);
    if (after.name !== before.name) this.names.renamed(table, after.name);
    const changes = was.columns
      .map(({ number, name }) => ({ name, now: is.columns.find((column) => column.number === number)?.name }))
      .flatMap(({ name, now }) => (now === name ? [] : { column: this.names.called(name, table), now }));
    for (const { column, now } of changes) {
      if (now) this.names.renamed(column, now);
      else this.losses.dropped(column);
    }
  }

  private judgeDropped({ table, parts }: Change): void {
    const refills = (part: Part): boolean =>
      does(part, 'fill-view') && namesOf(part.facts.creates).includes(bareOf(table));
    if (table.kind !== 'materialized view' || !parts.some(refills)) return;
    const message = `The ${labelOf(table)} was dropped and built again, and cannot be read for as long as that takes.`;
    const remedy = 'First build it under another name. Then drop the old one and rename the new one, in one query.';
    this.add('table-rewrite', labelOf(table), message, remedy);
  }

  private judgeLocks(change: Change): void {
    const { table, parts, was, is, keepsLocks } = change;
    const [label, mode] = [labelOf(table), MODES[strengthOf(is)]];
    if (was.tables[0]!.file !== is.tables[0]!.file) {
      if (does(parts, 'truncate')) return void this.losses.emptied.add(table);
      const message = `The ${label} was rewritten, which blocks reads and writes for as long as that takes.`;
      return this.add('table-rewrite', label, message, remedyFor(parts, POSTGRES_REWRITE));
    }
    // A lock that blocks writes matters only on a table, since the application does not write to a materialized view.
    if (strengthOf(is) < BLOCKS_WRITES || table.kind !== 'table') return;

    const lockedAt = parts.findIndex((part) => takesLock(part) && this.names.tablesOf(part).includes(table));
    const wasLocked = strengthOf(was) >= BLOCKS_WRITES;
    const isKept = wasLocked && keepsLocks;
    const isTaken = !wasLocked || lockedAt >= 0;
    const checksAnother = (part: Part): boolean => does(part, 'validate') && !this.names.tablesOf(part).includes(table);
    const heavyAt = parts.findLastIndex((part) => this.isHeavy(part) || checksAnother(part));
    const isTakenFirst = isTaken && lockedAt < heavyAt && parts.slice(0, heavyAt).some(takesLock);
    if (heavyAt >= 0 && (isKept || isTakenFirst)) {
      const remedy = isKept
        ? 'Take the work on the rows out of the transaction, or move it to a later migration.'
        : 'Send the work on the rows as a query of its own.';
      this.heldOverWrites(table, `its ${mode}`, remedy);
    }

    // The lock's mode is left out of the message if it may be that of an earlier statement, whose lock production would
    // have released by this point.
    const shown = wasLocked && !keepsLocks ? '' : ` (${mode})`;
    const built = builtBy(change, isKept || isTaken);
    const isForAll = is.tables[0]!.isPartition && !parts.some((part) => this.names.tablesOf(part).includes(table));
    for (const item of built) {
      const object =
        item.kind === 'NOT NULL'
          ? `NOT NULL on ${table.name}.${item.name}`
          : `${item.kind} ${item.name} on ${table.name}`;
      const message = `The ${object} was ${item.index ? 'built' : 'validated'} under a lock that blocks writes${shown}.`;
      this.add(
        'blocking-index',
        object,
        message,
        (isForAll && remedyForPartitions(item, parts)) || remedyForItem(item, parts),
      );
    }
    if (built.length === 0 && wasScanned(change) && POSTGRES_SCAN.some(([act]) => does(parts, act))) {
      const message = `The ${label} was read through under a lock that blocks writes (${mode}).`;
      this.add('blocking-index', label, message, remedyFor(parts, POSTGRES_SCAN));
    }

    if (isTaken && POSTGRES_BRIEF.some(([act]) => does(parts, act))) {
      const message = `The ${label} is locked for a moment (${mode}), and its users queue while Lockstep waits for that lock.`;
      this.add('brief-lock', label, message, remedyFor(parts, POSTGRES_BRIEF));
    } else if (isTaken && change.hasOwnLimit && is.isPatient) {
      const message = `The file has turned the lock timeout off, so the users of the ${label} queue for as long as it waits for its ${mode}.`;
      this.add('brief-lock', label, message, 'Leave out SET lock_timeout = 0. Lockstep sets a limit, and tries again.');
    }
  }

  private async look(connection: Connection): Promise<Look> {
    const started = Date.now();
    const look = await lookAt(
      connection,
      this.tables.map(({ id }) => Number(id)),
    );
    this.overheadMs += Date.now() - started;
    return look;
  }
}

function wasScanned({ was, is }: Change): boolean {
  return is.tables[0]!.scans > was.tables[0]!.scans;
}

/**
 * The indexes and constraints that the statement built or validated by scanning the table.
 * @param isBlocking is false if the lock comes only from an earlier statement, and production would have released it.
 */
function builtBy(change: Change, isBlocking: boolean): Item[] {
  const { was, is } = change;
  return is.items.filter(({ key, kind, name, isValid, isChecked }) => {
    const earlier = was.items.find((item) => item.key === key);
    if (!isValid || earlier?.isValid || (earlier && !isBlocking)) return false;
    // A partitioned table has no rows of its own to check.
    if (kind === 'foreign key') return isChecked && !is.tables[0]!.isParent;
    return wasScanned(change) && (kind !== 'NOT NULL' || was.columns.some((column) => column.name === name));
  });
}
