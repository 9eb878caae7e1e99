import { errnoOf, messageOf } from '../../../base/errors';
import type { Query, Sent, SessionDriver } from '../../../database/session-driver';
import { splitSql } from '../../../sql/split';
import { tokensOf } from '../../../sql/tokens';
import { codeOf, type Observer } from './observer';
import { type Part, partsOf } from '../statements/parts';
import { MYSQL_BLOCKING, remedyFor } from './remedies';
import { labelOf, partsIn, type Schema, type SchemaObject } from '../catalog/schema';
import { Watcher } from './watcher';

// "LOCK=NONE is not supported", without a reason and with one.
const NOT_ONLINE = [1845, 1846];
const NAME = String.raw`(?:\x60(?:[^\x60]|\x60\x60)+\x60|"[^"]+"|[\w$\x80-\uffff]+)`;
const TABLE = String.raw`(?:${NAME}\s*\.\s*)?(${NAME})`;
const ALTER = new RegExp(
  String.raw`^alter\s+(?:(?:online|ignore)\s+)*table\s+(?:if\s+exists\s+)?${TABLE}\s*(?:wait\s+\d+\s|nowait\s)?`,
  'i',
);
const INDEX = new RegExp(String.raw`^(?:create|drop)\s+(?:\w+\s+){0,3}?index\s[^(]*?\bon\s+${TABLE}`, 'i');
const ASKS_FOR_LOCK = /\block ?=? ?(?:shared|exclusive)\b/;
// The server takes no LOCK beside these.
const MOVES_PARTITIONS =
  /\bpartition by\b|\bremove partitioning\b|\b(?:reorganize|coalesce|rebuild) partition\b|\badd partition partitions\b/;
const IS_INSTANT =
  /^alter table (?:if exists )?\S+ (?:rename (?:to |as )?\S+|(?:en|dis)able keys)$|\balgorithm ?=? ?instant\b/;

/** Sends each change of a table with LOCK=NONE first. Where the server refuses that, the change blocks writes. */
export class MysqlWatcher extends Watcher {
  private locked: SchemaObject[] = [];

  /** @param hasInstant is for MySQL 8, where LOCK=NONE would rule out the quickest way. */
  constructor(
    before: Schema,
    tables: SchemaObject[],
    private readonly hasInstant: boolean,
  ) {
    super(before, tables);
  }

  readonly observe: Observer = async ({ driver, query }, send) => {
    const statements = query.facts.outside ? [...splitSql(query.text, 'mysql')] : [];
    const probes = statements.some(({ text }) => this.tableChangedBy(text));
    let sent: Sent;
    if (!probes) sent = await send();
    else if (statements.length === 1) {
      sent = await this.sendOnline(driver, { ...query, text: statements[0]!.text }, send);
    } else sent = await this.sendEach(driver, query, send);

    const parts = partsOf(query, 'mysql');
    this.losses.noteInserts(query);
    this.losses.noteRows(parts);
    for (const part of parts) this.judge(part);
    for (const { text } of statements) this.followNames(text);
    return sent;
  };

  private tableChangedBy(text: string): SchemaObject | undefined {
    const [, name] = ALTER.exec(text) ?? INDEX.exec(text) ?? [];
    return name === undefined ? undefined : this.names.called(name.replace(/^[`"]|[`"]$/g, ''));
  }

  private async sendEach(driver: SessionDriver, query: Query, send: () => Promise<Sent>): Promise<Sent> {
    // A session that takes one statement at a time must fail the file, as it will in production.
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
    const code = codeOf(query, 'mysql');
    const text = query.text.replace(/\block\s*=?\s*default\b/i, 'LOCK=NONE');
    const table = this.tableChangedBy(text);
    if (!table || IS_INSTANT.test(code)) return sendAsWritten();
    const clauses =
      this.hasInstant && !/\b(?:algorithm|lock)\b/.test(code) ? ['ALGORITHM=INSTANT', 'LOCK=NONE'] : ['LOCK=NONE'];
    let reason = ASKS_FOR_LOCK.test(code)
      ? 'it asks for a lock'
      : MOVES_PARTITIONS.test(code)
        ? 'it moves rows between partitions'
        : undefined;

    for (const clause of reason ? [] : clauses) {
      try {
        const online = ALTER.test(text) ? text.replace(ALTER, (head) => `${head} ${clause}, `) : `${text}\n${clause}`;
        return await driver.send({ ...query, text: online }, 'send');
      } catch (error) {
        // Any other error is the statement's own, and comes again.
        if (clause === 'LOCK=NONE' && NOT_ONLINE.includes(errnoOf(error))) {
          reason = /Reason: (.*?)\.? Try/.exec(messageOf(error))?.[1] ?? 'the server copies the table';
        }
      }
    }
    const sent = await sendAsWritten();
    if (!reason) return sent;
    const isCheck =
      /\b(?:fulltext|spatial|foreign key|check|add (?:unique )?index)\b|^create\b/.test(code) &&
      !/\b(?:modify|change)\b/.test(code);
    const message = `The change to the ${labelOf(table)} blocks writes for as long as it takes: ${reason}.`;
    this.add(isCheck ? 'blocking-index' : 'table-rewrite', labelOf(table), message, remedyFor(code, MYSQL_BLOCKING));
    return sent;
  }

  private judge(part: Part): void {
    const { code } = part;
    const named = this.names.tablesOf(part);
    if (/^(?:un)?lock tables?\b/.test(code)) this.locked = named;
    for (const table of this.isHeavy(part) ? this.locked : []) {
      this.heldOverWrites(table, 'LOCK TABLES', 'Leave out LOCK TABLES, and change the rows in batches.');
    }
    const [table] = named;
    if (!table) return;
    for (const each of /^optimize\b/.test(code) ? named.filter((one) => !this.isRebuiltOnline(one)) : []) {
      const message = `OPTIMIZE copies the ${labelOf(each)}, and blocks writes for as long as that takes.`;
      this.add('table-rewrite', labelOf(each), message, remedyFor(code, MYSQL_BLOCKING));
    }
    if (/^truncate\b/.test(code)) this.losses.emptiedBy(part);
    if (/^alter table .*\b(?:drop|truncate) partition\b/.test(code)) {
      for (const each of partsIn(this.before, table, 'partition')) {
        if (/ partition all$/.test(code) || part.names.includes(each.name.toLowerCase())) this.losses.emptied.add(each);
      }
    }
    if (/^alter table .*\bprimary key\b/.test(code) && !this.has('table-rewrite', labelOf(table))) {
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

  private followNames(text: string): void {
    // As one string, in which a name can hold no separator.
    const tokens = `${tokensOf(text, 'mysql').join('\0')}\0,`;
    const find = (pattern: string): string[][] =>
      [...tokens.matchAll(new RegExp(pattern.replaceAll('NAME', '([^\0]+)').replaceAll(' ', '\0'), 'g'))].map((match) =>
        match.slice(1),
      );
    const dropped = tokens.startsWith('drop\0table')
      ? find(' NAME(?=(?: cascade| restrict)? ,)')
      : find('^create or replace table NAME');
    for (const table of dropped.flatMap(([name]) => this.names.called(name!) ?? [])) this.losses.dropped(table);
    for (const [from, to] of tokens.startsWith('rename') ? find(' NAME to NAME') : []) {
      this.names.renamed(this.names.called(from!), to!);
    }

    const table = this.tableChangedBy(text);
    if (!table) return;
    for (const [name] of find(' drop (?:column )?(?:if exists )?NAME(?= ,)')) {
      this.losses.dropped(this.names.called(name!, table));
    }
    // The clauses of one statement all mean the names from before it.
    const renames = find(' (?:rename column|change(?: column)?) (?:if exists )?NAME (?:to )?NAME').map(
      ([from, to]) => [this.names.called(from!, table), to!] as const,
    );
    for (const [column, to] of renames) this.names.renamed(column, to);
    for (const [name] of find(' rename (?:to |as )?NAME(?= ,)')) this.names.renamed(table, name!);
  }
}
