import type { Dialect } from '../../../base/dialect';
import { labelOf, relationIn, type Schema, type SchemaObject } from '../../../schema/schema';
import type { ModelsSource } from '../compare/models-source';
import { usersOf } from '../compare/names';
import { defaultOf, familyOf, typeOf } from '../compare/types';
import { type Fill, put, type Wanted } from './change';
import { conversionOf } from './conversions';

/** Gives the columns of the wanted schema the types, defaults and values that their models have. */
export class WantedColumns {
  constructor(
    private readonly schema: Map<string, Wanted>,
    private readonly models: Schema,
    private readonly source: ModelsSource,
    private readonly dialect: Dialect,
  ) {}

  addColumn(model: SchemaObject, fill?: Fill): void {
    const facts = this.source.columns.get(labelOf(model));
    const stays = fill?.kind !== 'text' && Boolean(facts?.defaultSql ?? facts?.isComputed);
    const column = put(this.schema, { ...model, fill: fill && { ...fill, stays } });
    this.takeType(column, model);
    this.takeDefault(column, model);
  }

  retype(column: Wanted, model: SchemaObject): string | undefined {
    const keepsCounter = !column.column!.counter || familyOf(typeOf(model)) === 'integer';
    if (!conversionOf(column, model) || !keepsCounter) return 'how its values are to be converted takes a decision';
    this.takeType(column, model);
    if (defaultOf(column, this.dialect) === defaultOf(model, this.dialect)) this.takeDefault(column, model);
    return undefined;
  }

  private takeType(column: Wanted, model: SchemaObject): void {
    const { type, declaredType, enumType, ownCollation } = model.column!;
    // A text column keeps the collation that a migration gave it, unless the old or the new type brings its own, as a
    // UUID does on MySQL.
    const isText = (object: SchemaObject): boolean => Boolean(object.column!.collation) && typeOf(object) !== 'json';
    const keepsCollation =
      isText(column) && isText(model) && !ownCollation && column.column!.declaredType !== 'char(36)';
    Object.assign(column.column!, { type, declaredType, enumType });
    if (!keepsCollation) {
      this.setCollation(column, ownCollation?.endsWith('_bin') ? `${this.charsetOf(column)}_bin` : ownCollation);
    }
    column.values = model.values && (this.source.columns.get(labelOf(model))?.values?.map(String) ?? model.values);
    if (!enumType) return;
    // A type of that name may be left from a column that was dropped, or may be another column's.
    const label = `enum type ${enumType}`;
    const isShared = usersOf(enumType, this.schema).some((other) => other !== column);
    const values = isShared ? [...new Set([...this.schema.get(label)!.values!, ...model.values!])] : model.values;
    put(this.schema, { ...this.models.get(label)!, values });
  }

  private charsetOf({ parent }: SchemaObject): string {
    return this.collationOfTable(parent!).split('_')[0]!;
  }

  private collationOfTable(name: string): string {
    return relationIn(this.schema, name)!.definition.split(' ').at(-1)!;
  }

  setCollation({ column, parent }: SchemaObject, collation: string | null | undefined): void {
    const usual = this.dialect === 'mysql' ? this.collationOfTable(parent!) : undefined;
    Object.assign(column!, { collation: collation ?? usual, ownCollation: collation === usual ? null : collation });
  }

  takeDefault(column: Wanted, model: SchemaObject): void {
    const facts = this.source.columns.get(labelOf(model));
    const defaultSql =
      model.column!.defaultSql && !facts?.isComputed ? (facts?.defaultSql ?? model.column!.defaultSql) : null;
    Object.assign(column.column!, { defaultSql, hasDefault: Boolean(defaultSql ?? column.column!.counter) });
    column.defaultValue = defaultSql ? facts?.defaultValue : undefined;
  }

  setNullable(column: Wanted, model: SchemaObject, fill: Fill | undefined): void {
    column.column!.isNullable = model.column!.isNullable;
    column.fill = fill;
  }

  /**
   * Adds an enum value to the list. On PostgreSQL it goes where the model has it. On MySQL it goes at the end, since
   * any other place makes the server copy the table.
   */
  withValue(values: string[], value: string, order: string[]): string[] {
    if (values.includes(value)) return values;
    const next =
      this.dialect === 'postgres'
        ? order.slice(order.indexOf(value)).find((later) => values.includes(later))
        : undefined;
    return values.toSpliced(next === undefined ? values.length : values.indexOf(next), 0, value);
  }

  setValues(column: Wanted, change: (values: string[]) => string[]): void {
    const holder = this.schema.get(`enum type ${column.column!.enumType}`) ?? column;
    column.values = holder.values = change(holder.values!);
  }
}
