import type { Dialect } from '../../../base/dialect';
import { quoteName } from '../../../schema/quoting';
import { labelOf, partsOf, relationIn, type Schema, type SchemaObject } from '../../../schema/schema';
import type { ModelsSource } from '../compare/models-source';
import { columnIn, columnsOf } from '../compare/names';
import { familyOf, typeOf } from '../compare/types';
import { fittingName, put, type Wanted } from './change';
import type { WantedColumns } from './wanted-columns';

/** Puts indexes and foreign keys into the wanted schema, under names that are free. */
export class WantedKeys {
  constructor(
    private readonly schema: Map<string, Wanted>,
    private readonly built: Schema,
    private readonly columns: WantedColumns,
    private readonly source: ModelsSource,
    private readonly dialect: Dialect,
  ) {}

  addIndex(index: SchemaObject): string | undefined {
    const lacking = columnsOf(index).find((name) => !columnIn(this.schema, index.parent!, name, this.dialect));
    if (lacking) return `the column ${lacking} is not added`;
    // A unique index does all that the constraint would, and can be built while the table is in use.
    this.putIndex({ ...index, kind: 'index' });
    return undefined;
  }

  putIndex(index: SchemaObject): void {
    const isTaken = (other: SchemaObject): unknown =>
      this.dialect === 'postgres' ? !other.column && !other.foreignKey : other.index && other.parent === index.parent;
    const bare =
      index.index!.role === 'primary' && this.dialect === 'mysql'
        ? index.bare!
        : this.freeName(
            index.bare!,
            isTaken,
            [...this.built.values()].filter(({ parent }) => parent !== index.parent),
          );
    put(this.schema, {
      ...index,
      bare,
      name: bare === index.bare ? index.name : bare,
      where: this.source.conditions.get(labelOf(index)),
    });
  }

  /**
   * @param leaving are objects that may still exist when the name is first used, even if the migration drops them
   * later.
   */
  private freeName(name: string, isRival: (other: SchemaObject) => unknown, leaving: SchemaObject[]): string {
    const taken = new Set(
      [...this.schema.values(), ...leaving].filter(isRival).map(({ bare = '' }) => bare?.toLowerCase()),
    );
    let free = fittingName(name, '');
    for (let number = 2; taken.has(free.toLowerCase()); number++) free = fittingName(name, `_${number}`);
    return free;
  }

  /** Returns the reason if the key cannot be added. */
  addForeignKey(key: SchemaObject): string | undefined {
    const { columns, table, references } = key.foreignKey!;
    const [column, referenced] = [
      columnIn(this.schema, key.parent!, columns[0]!, this.dialect),
      columnIn(this.schema, table, references[0]!, this.dialect),
    ];
    if (!column || !referenced || relationIn(this.schema, table)!.kind !== 'table') {
      return 'a column that it needs is not added';
    }
    // MySQL refuses a foreign key between columns of different collations, so a new column takes that of the referenced
    // one.
    const isNew = !this.built.has(labelOf(column));
    if (this.dialect === 'mysql' && isNew && familyOf(typeOf(column)) === 'text') {
      this.columns.setCollation(column, referenced.column!.collation);
    }
    const isInOldTable = this.built.has(`table ${key.parent}`);
    const bare = this.keyName(
      key,
      isInOldTable ? `${relationIn(this.schema, key.parent!)!.bare}_${column.bare}` : undefined,
    );
    put(this.schema, {
      ...key,
      bare,
      name: this.dialect === 'mysql' || /^[a-z_][a-z\d_]*$/.test(bare) ? bare : `"${bare}"`,
    });
    return undefined;
  }

  private keyName(key: SchemaObject, start: string | undefined): string {
    const isRival = (other: SchemaObject): unknown =>
      other.foreignKey && (this.dialect === 'mysql' || other.parent === key.parent);
    return this.freeName(start === undefined ? key.bare! : fittingName(start, '_fkey'), isRival, [
      ...this.built.values(),
    ]);
  }

  settleOnMysql(key: SchemaObject): void {
    const was = this.built.get(labelOf(key))?.foreignKey;
    if (!was) return;
    const { columns, onDelete, onUpdate } = key.foreignKey!;
    // MySQL refuses to drop the last index that a foreign key can use, so the key gets a new one if none would be left.
    const serves = ({ index }: SchemaObject): boolean =>
      !index?.method && columns.every((name, at) => index?.fields?.[at]?.name === name);
    if (!partsOf(this.schema, key.parent!).some(serves)) {
      const body = `(${columns.map((name) => quoteName(name, 'mysql')).join(', ')})`;
      const index = { role: 'plain', body, columns, fields: columns.map((name) => ({ name })) } as const;
      this.putIndex({
        kind: 'index',
        name: columns[0]!,
        bare: columns[0],
        parent: key.parent,
        definition: body,
        index,
      });
    }
    // A key whose actions change is dropped and added in one statement, which MySQL allows only under a new name.
    if (was.onDelete === onDelete && was.onUpdate === onUpdate) return;
    const bare = this.keyName(key, `${key.parent}_${columns[0]}`);
    this.schema.delete(labelOf(key));
    put(this.schema, { ...key, name: bare, bare });
  }
}
