import { bareOf, labelOf, type Schema, type SchemaObject } from '../../../schema/schema';
import { does, movesRows, namesOf, type Part, tablesNamedIn } from '../statements/part';
import type { Names } from './names';

/**
 * A statement that may have copied data elsewhere, so that dropping the original loses nothing. Names are in lower
 * case.
 */
interface Copy {
  tables: string[];
  /** The columns that it reads, where "*" stands for all. */
  columns: readonly string[];
  /**
   * Where the values go: to another table, or to other columns. It is unset for a SELECT, whose rows go to the file's
   * code.
   */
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

/** The name of the table or column that the statement fills, if there is plainly just one. */
function destinationOf({ facts: { assigns, creates, writes } }: Part): string | undefined {
  const [table] = [...creates, ...writes];
  if (assigns.length) return assigns.length === 1 ? assigns[0] : undefined;
  return table?.schema ? undefined : table?.name.toLowerCase();
}

/** The tables and columns that the statement reads or renames. */
function namesUsedBy({ facts: { reads, columns, locks }, renamedColumns = [] }: Part): string[] {
  const renamed = locks.flatMap(({ table, newName }) => (newName ? table : []));
  return [...namesOf([...reads, ...renamed]), ...columns, ...renamedColumns.map(([from]) => from)];
}

/** Tracks the data that a file's `up` or `down` copies, and what it drops without having copied it. */
export class Copies {
  private readonly copies: Copy[] = [];
  /** The copies that follow a DROP in the same query, and so came too late to save what it dropped. */
  private readonly lateCopies: Copy[] = [];
  /** The copies that no later statement has read or renamed, by the name of the table or column that each filled. */
  private readonly unused = new Map<string, Copy>();
  /** Each dropped object, with the number of copies that were made before it was dropped. */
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

  /** The labels of the tables and columns that were copied, which a later file of the branch may therefore replace. */
  labels(): string[] {
    const writes = [
      ...new Map(this.copies.filter(({ to }) => to).map((copy) => [JSON.stringify(copy), copy])).values(),
    ];
    return [...new Set(writes.flatMap(({ tables }) => this.names.tablesAmong(tables)))]
      .flatMap((table) => [table, ...this.names.columnsOf(table)])
      .filter((object) => this.isCopied(object, writes))
      .map(labelOf);
  }

  /** The objects that were dropped with no copy. A copy does not count if it was itself dropped without being used. */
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

  /**
   * What is lost with this object: the object itself if it was not copied, or the columns that a table's copy left out.
   */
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
