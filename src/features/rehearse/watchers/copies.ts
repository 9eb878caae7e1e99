import { bareOf, labelOf, type Schema, type SchemaObject } from '../../../schema/schema';
import { does, movesRows, namesOf, type Part, tablesNamedIn } from '../statements/part';
import type { Names } from './names';

/** A statement that may have taken data to safety. Names are in lower case. */
interface Copy {
  tables: string[];
  /** "*" is all of them. */
  columns: readonly string[];
  /** It writes them to another table, or else to other columns of theirs. A SELECT leaves that to the file's own code. */
  to?: 'table' | 'columns';
}

function copyBy(part: Part): Copy | undefined {
  const { reads, writes, columns, assigns, isSelect } = part.facts;
  if (does(part, 'attach-partition')) return { tables: tablesNamedIn(part), columns: ['*'] };
  if (does(part, 'delete', 'count', 'take-no-rows') || !(isSelect || movesRows(part))) return undefined;
  // An UPDATE that sets one column from its own values has put them nowhere else.
  const isOwn = (column: string): boolean =>
    assigns.join() === column && namesOf(reads).join() === namesOf(writes).join();
  const to = isSelect ? undefined : assigns.length ? 'columns' : 'table';
  return { tables: namesOf(reads), columns: columns.filter((column) => !isOwn(column)), to };
}

/** The name of the table or column that it fills, where that is plain to see. */
function destinationOf({ facts: { assigns, creates, writes } }: Part): string | undefined {
  const [table] = [...creates, ...writes];
  if (assigns.length) return assigns.length === 1 ? assigns[0] : undefined;
  return table?.schema ? undefined : table?.name.toLowerCase();
}

/** The tables and columns whose data it reads, or carries on under another name. */
function namesUsedBy({ facts: { reads, columns, locks }, renamedColumns = [] }: Part): string[] {
  const renamed = locks.flatMap(({ table, newName }) => (newName ? table : []));
  return [...namesOf([...reads, ...renamed]), ...columns, ...renamedColumns.map(([from]) => from)];
}

/** The data that one direction of a file takes to safety, and what it drops without that. */
export class Copies {
  private readonly copies: Copy[] = [];
  /** Those that came behind a DROP in their query, and so too late for what it dropped. */
  private readonly lateCopies: Copy[] = [];
  /** By the name of what they filled, as long as nothing has used that. */
  private readonly unused = new Map<string, Copy>();
  /** With the number of copies that came before each. */
  private readonly drops = new Map<SchemaObject, number>();

  constructor(private readonly names: Names) {}

  note(parts: Part[]): void {
    const firstDrop = parts.findIndex((part) => does(part, 'drop'));
    for (const [at, part] of parts.entries()) {
      for (const name of namesUsedBy(part)) this.unused.delete(name);
      const copy = copyBy(part);
      if (!copy) continue;
      (firstDrop < 0 || at < firstDrop ? this.copies : this.lateCopies).push(copy);
      const destination = destinationOf(part);
      if (destination) this.unused.set(destination, copy);
    }
  }

  noteDrop(object: SchemaObject): void {
    this.drops.set(object, this.copies.length);
  }

  has(object: SchemaObject): boolean {
    return this.isCopied(object, [...this.copies, ...this.lateCopies]);
  }

  /** The labels of what it wrote elsewhere, and a later file of the branch may therefore replace. */
  labels(): string[] {
    const writes = [
      ...new Map(this.copies.filter(({ to }) => to).map((copy) => [JSON.stringify(copy), copy])).values(),
    ];
    return [...new Set(writes.flatMap(({ tables }) => this.names.tablesAmong(tables)))]
      .flatMap((table) => [table, ...this.names.columnsOf(table)])
      .filter((object) => this.isCopied(object, writes))
      .map(labelOf);
  }

  /** A copy saves nothing if it is itself gone by the end, unused. */
  destroyed(atEnd: Schema): Set<SchemaObject> {
    const left = new Set([...atEnd.values()].filter(({ kind, column }) => column || kind === 'table').map(bareOf));
    const wasted = new Set([...this.unused].flatMap(([name, copy]) => (left.has(name) ? [] : copy)));
    return new Set(
      [...this.drops].flatMap(([object, count]) => {
        const copies = this.copies.slice(0, count).filter((copy) => !wasted.has(copy));
        return this.unsaved(object, (each) => this.isCopied(each, copies));
      }),
    );
  }

  /** The object itself or, of a table that was copied, the columns that the copy left out. */
  unsaved(object: SchemaObject, isCopied: (each: SchemaObject) => boolean): SchemaObject[] {
    const atRisk = object.kind === 'table' && isCopied(object) ? this.names.columnsOf(object) : [object];
    return atRisk.filter((each) => !each.column?.isGenerated && !isCopied(each));
  }

  private isCopied(object: SchemaObject, copies: Copy[]): boolean {
    // An UPDATE of a table from its own columns saves none of its rows.
    const isTaken = ({ tables, columns, to }: Copy): boolean =>
      object.column
        ? columns.includes('*') || this.names.of(object).some((name) => columns.includes(name))
        : to !== 'columns' || tables.length > 1;
    return copies.some(
      (copy) => this.names.tablesAmong(copy.tables).includes(this.names.tableOf(object)) && isTaken(copy),
    );
  }
}
