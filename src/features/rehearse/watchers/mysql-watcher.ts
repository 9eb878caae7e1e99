import { errnoOf, messageOf } from '../../../base/errors';
import type { Query, Sent, SessionDriver } from '../../../database/session-driver';
import { splitSql } from '../../../sql/split';
import { labelOf, partsOf, type Schema, type SchemaObject } from '../../../schema/schema';
import { mysqlParts } from '../statements/mysql-parts';
import { does, type Part } from '../statements/part';
import { MYSQL_BLOCKING, OTHER_TOOL, remedyFor } from './remedies';
import { type Observer, Watcher } from './watcher';

// The two error numbers for "LOCK=NONE is not supported": one without a reason, and one with.
const NOT_ONLINE = [1845, 1846];
const NAME = String.raw`(?:\x60(?:[^\x60]|\x60\x60)+\x60|"[^"]+"|[\w$\x80-\uffff]+)`;
// Matches ALTER TABLE up to its first clause. LOCK or ALGORITHM is put there, since some clauses, such as those for
// partitions, must come last.
const BEFORE_CLAUSES = new RegExp(
  String.raw`^alter\s+(?:(?:online|ignore)\s+)*table\s+(?:if\s+exists\s+)?(?:${NAME}\s*\.\s*)?${NAME}\s*(?:wait\s+\d+\s|nowait\s)?`,
  'i',
);

/** Sends each change of a table with LOCK=NONE first. Where the server refuses that, the change blocks writes. */
export class MysqlWatcher extends Watcher {
  private locked: SchemaObject[] = [];

  /** @param hasInstant is true on MySQL 8, where LOCK=NONE rules out ALGORITHM=INSTANT, so that is tried first. */
  constructor(
    before: Schema,
    tables: SchemaObject[],
    private readonly hasInstant: boolean,
  ) {
    super(before, tables, mysqlParts);
  }

  readonly observe: Observer = async ({ driver, query }, send) => {
    const parts = mysqlParts(query);
    let sent: Sent;
    if (!parts.some((part) => this.tableChangedBy(part))) sent = await send();
    else if (query.parts) sent = await this.sendEach(driver, query, send);
    else sent = await this.sendOnline(driver, query, send);

    this.losses.noteRows(parts);
    for (const part of parts) this.judge(part);
    for (const part of parts) this.followNames(part);
    return sent;
  };

  private tableChangedBy(part: Part): SchemaObject | undefined {
    const [lock] = does(part, 'alter-online') ? part.facts.locks : [];
    return lock && this.names.called(lock.table.name);
  }

  private async sendEach(driver: SessionDriver, query: Query, send: () => Promise<Sent>): Promise<Sent> {
    // The statements are sent one by one, so that each can be tried with LOCK=NONE. But without multipleStatements the
    // query fails in production, so then it is sent whole, to fail here too.
    const takesSeveral = await driver.connection.query('DO 0; DO 0').then(
      () => true,
      () => false,
    );
    if (!takesSeveral || query.values) return send();
    const result: unknown[] = [];
    for (const part of query.parts ?? []) {
      const one = { ...query, ...part, parts: undefined };
      result.push((await this.sendOnline(driver, one, () => driver.send(one, 'send'))).result);
    }
    return { result };
  }

  private async sendOnline(driver: SessionDriver, query: Query, sendAsWritten: () => Promise<Sent>): Promise<Sent> {
    const [part] = mysqlParts(query) as [Part];
    const table = this.tableChangedBy(part);
    if (!table) return sendAsWritten();
    // Splitting strips the comments before the statement and the semicolon after it, so that a clause can be added.
    const [statement] = splitSql(query.text, 'mysql');
    const text = statement!.text.replace(/\block\s*=?\s*default\b/i, 'LOCK=NONE');
    const clauses =
      this.hasInstant && !does(part, 'choose-algorithm') ? ['ALGORITHM=INSTANT', 'LOCK=NONE'] : ['LOCK=NONE'];
    // LOCK=NONE cannot be added to a statement that asks for a lock or moves rows between partitions. Both block
    // writes.
    let reason = does(part, 'ask-for-lock')
      ? 'it asks for a lock'
      : does(part, 'move-partitions')
        ? 'it moves rows between partitions'
        : undefined;

    for (const clause of reason ? [] : clauses) {
      try {
        const online = BEFORE_CLAUSES.test(text)
          ? text.replace(BEFORE_CLAUSES, (head) => `${head} ${clause}, `)
          : `${text}\n${clause}`;
        return await driver.send({ ...query, text: online }, 'send');
      } catch (error) {
        // Any other error is ignored here. If the statement itself is at fault, it fails again when it is sent as
        // written.
        if (clause === 'LOCK=NONE' && NOT_ONLINE.includes(errnoOf(error))) {
          reason = /Reason: (.*?)\.? Try/.exec(messageOf(error))?.[1] ?? 'the server copies the table';
        }
      }
    }
    const sent = await sendAsWritten();
    if (!reason) return sent;
    const isCheck = does(part, 'add-check') && !does(part, 'change-type');
    const message = `The change to the ${labelOf(table)} blocks writes for as long as it takes: ${reason}.`;
    this.add(
      isCheck ? 'blocking-index' : 'table-rewrite',
      labelOf(table),
      message,
      remedyFor([part], MYSQL_BLOCKING, OTHER_TOOL),
    );
    return sent;
  }

  private judge(part: Part): void {
    const named = this.names.tablesOf(part);
    if (does(part, 'lock-tables')) this.locked = named;
    for (const table of this.isHeavy(part) ? this.locked : []) {
      this.heldOverWrites(table, 'LOCK TABLES', 'Leave out LOCK TABLES, and change the rows in batches.');
    }
    for (const each of does(part, 'repack')
      ? this.names.tablesAmong(part.mentions!).filter((one) => !this.isRebuiltOnline(one))
      : []) {
      const message = `OPTIMIZE copies the ${labelOf(each)}, and blocks writes for as long as that takes.`;
      this.add('table-rewrite', labelOf(each), message, OTHER_TOOL);
    }
    const [table] = named;
    if (!table) return;
    if (does(part, 'truncate')) this.losses.emptiedBy(part);
    if (does(part, 'empty-partitions')) {
      for (const each of partsOf(this.before, table.name, 'partition')) {
        if (['all', each.name.toLowerCase()].some((name) => part.mentions!.includes(name))) {
          this.losses.emptied.add(each);
        }
      }
    }
    if (does(part, 'change-primary-key') && !this.has('table-rewrite', labelOf(table))) {
      const message = `A new primary key rebuilds the ${labelOf(table)}. Writes go on, but replicas fall behind.`;
      this.add(
        'table-rewrite',
        labelOf(table),
        message,
        'For a large table, use gh-ost or pt-online-schema-change.',
        'note',
      );
    }
  }

  private isRebuiltOnline({ name, definition }: SchemaObject): boolean {
    const isSpecial = (part: SchemaObject): boolean =>
      part.parent === name && part.kind === 'index' && /^(?:FULLTEXT|SPATIAL)/.test(part.definition);
    return definition.startsWith('InnoDB') && ![...this.before.values()].some(isSpecial);
  }

  private followNames(part: Part): void {
    const { facts, renamedColumns = [] } = part;
    const table = this.names.called(facts.locks[0]?.table.name ?? '');
    const isRenamed = (name: string, column?: string): boolean =>
      column
        ? renamedColumns.some(([from]) => from === column)
        : facts.locks.some((lock) => lock.table.name === name && lock.newName);
    const dropped = does(part, 'drop') && !does(part, 'empty-partitions') ? facts.removes : [];
    for (const { table: name, column } of dropped.filter(({ table, column }) => !isRenamed(table, column))) {
      this.losses.dropped(column ? table && this.names.called(column, table) : this.names.called(name));
    }
    // All clauses of one ALTER TABLE refer to the names from before it, as when two columns swap names. So every column
    // is looked up before any is renamed.
    const renames = table ? renamedColumns.map(([from, to]) => [this.names.called(from, table), to] as const) : [];
    for (const [column, to] of renames) this.names.renamed(column, to);
    for (const { table, newName } of facts.locks) {
      if (newName) this.names.renamed(this.names.called(table.name), newName);
    }
  }
}
