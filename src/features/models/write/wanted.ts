import type { Dialect } from '../../../base/dialect';
import { quoteName } from '../../../schema/quoting';
import { labelOf, relationIn, type Schema, type SchemaObject } from '../../../schema/schema';
import type { Mismatch } from '../compare/mismatch';
import type { ModelsSource } from '../compare/models-source';
import { columnIn, columnsOf, foldName, identityOf, isImplied, isIndexOf, partsOf } from '../compare/names';
import { defaultOf, familyOf, typeOf } from '../compare/types';
import { type Fill, fittingName, type Wanted } from './change';
import { conversionOf } from './conversions';

// What others rely on is added before them.
const FIRST = ['missing-table', 'missing-column'];

/** The schema that the migrations build, with the chosen mismatches mended and nothing else changed. */
export class WantedSchema {
  readonly schema: Map<string, Wanted>;
  /** Those that no migration can be written for, each with why. */
  readonly left = new Map<Mismatch, string>();
  /** What changes without a model having asked for it. */
  readonly consequences: string[] = [];
  private readonly newKeys: { key: SchemaObject; mismatch: Mismatch }[] = [];

  constructor(
    private readonly built: Schema,
    private readonly models: Schema,
    private readonly source: ModelsSource,
    private readonly dialect: Dialect,
  ) {
    this.schema = new Map(structuredClone([...built]));
  }

  mend(mismatches: Mismatch[], fills: Map<string, Fill>): void {
    const placeOf = ({ rule, drops }: Mismatch): number => (drops ? -1 : FIRST.includes(rule) ? 0 : 1);
    for (const mismatch of mismatches.toSorted((a, b) => placeOf(a) - placeOf(b))) {
      const obstacle = mismatch.obstacle ?? this.mendOne(mismatch, fills.get(mismatch.subject));
      if (obstacle) this.left.set(mismatch, obstacle);
    }
    for (const { key, mismatch } of this.newKeys) this.addForeignKey(key, mismatch);
    for (const object of [...this.schema.values()]) this.settle(object);
    if (this.dialect === 'mysql') {
      for (const object of [...this.schema.values()]) if (object.foreignKey) this.settleOnMysql(object);
    }
  }

  /** Gives why not, where it cannot be done. */
  private mendOne(mismatch: Mismatch, fill: Fill | undefined): string | undefined {
    const { rule, model, built, value } = mismatch;
    const own = (built && this.schema.get(labelOf(built)))!;
    switch (rule) {
      case 'missing-table':
        return void this.addTable(model!, mismatch);
      case 'missing-column':
        return void this.addColumn(model!, fill);
      case 'missing-index':
      case 'missing-unique-key':
        return this.addIndex(model!);
      case 'missing-foreign-key':
        return void this.newKeys.push({ key: model!, mismatch });
      case 'other-type':
      case 'shorter-column':
        return this.retype(own, model!);
      case 'missing-enum-value':
        return void this.setValues(own, (values) => this.withValue(values, value!, model!.values!));
      case 'extra-enum-value':
        return void this.setValues(own, (values) => values.filter((each) => each !== value));
      case 'missing-not-null':
      case 'extra-not-null':
        return void this.setNullable(own, model!, fill);
      case 'other-default':
      case 'extra-default':
        return void this.takeDefault(own, model!);
      case 'other-comment':
        return void (own.comment = model!.comment);
      case 'other-on-delete':
        return void this.takeAction(built!, model!, 'onDelete');
      case 'other-on-update':
        return void this.takeAction(built!, model!, 'onUpdate');
      case 'extra-table':
      case 'extra-column':
      case 'unfilled-column':
      case 'extra-index':
      case 'extra-foreign-key':
        return void this.drop(built!);
      case 'missing-counter':
      case 'unbuildable':
        return mismatch.obstacle;
    }
  }

  private put(object: Wanted): Wanted {
    const copy = structuredClone(object);
    this.schema.set(labelOf(copy), copy);
    return copy;
  }

  private addTable(table: SchemaObject, mismatch: Mismatch): void {
    this.put(table);
    const space = [...this.models.values()].find(
      ({ kind, name }) => kind === 'schema' && [table.schema, `"${table.schema}"`].includes(name),
    );
    if (space && !this.schema.has(labelOf(space))) this.put(space);
    for (const part of partsOf(this.models, table.name)) {
      if (part.column) this.addColumn(part);
      if (part.index) this.putIndex(part);
      if (part.foreignKey) this.newKeys.push({ key: part, mismatch });
    }
  }

  private addColumn(model: SchemaObject, fill?: Fill): void {
    const facts = this.source.columns.get(labelOf(model));
    const stays = fill?.kind !== 'text' && Boolean(facts?.defaultSql ?? facts?.isComputed);
    const column = this.put({ ...model, fill: fill && { ...fill, stays } });
    this.takeType(column, model);
    this.takeDefault(column, model);
  }

  private retype(column: Wanted, model: SchemaObject): string | undefined {
    const keepsCounter = !column.column!.counter || familyOf(typeOf(model)) === 'integer';
    if (!conversionOf(column, model) || !keepsCounter) return 'how its values are to be converted takes a decision';
    this.takeType(column, model);
    if (defaultOf(column, this.dialect) === defaultOf(model, this.dialect)) this.takeDefault(column, model);
    return undefined;
  }

  private takeType(column: Wanted, model: SchemaObject): void {
    const { type, declaredType, enumType, ownCollation } = model.column!;
    // A collation that a migration once chose stays, unless the type itself has one, as a UUID has on MySQL.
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
    const isShared = [...this.schema.values()].some((other) => other !== column && other.column?.enumType === enumType);
    const values = isShared ? [...new Set([...this.schema.get(label)!.values!, ...model.values!])] : model.values;
    this.put({ ...this.models.get(label)!, values });
  }

  private charsetOf({ parent }: SchemaObject): string {
    return this.collationOfTable(parent!).split('_')[0]!;
  }

  private collationOfTable(name: string): string {
    return relationIn(this.schema, name)!.definition.split(' ').at(-1)!;
  }

  private setCollation({ column, parent }: SchemaObject, collation: string | null | undefined): void {
    const usual = this.dialect === 'mysql' ? this.collationOfTable(parent!) : undefined;
    Object.assign(column!, { collation: collation ?? usual, ownCollation: collation === usual ? null : collation });
  }

  private takeDefault(column: Wanted, model: SchemaObject): void {
    const facts = this.source.columns.get(labelOf(model));
    const defaultSql =
      model.column!.defaultSql && !facts?.isComputed ? (facts?.defaultSql ?? model.column!.defaultSql) : null;
    Object.assign(column.column!, { defaultSql, hasDefault: Boolean(defaultSql ?? column.column!.counter) });
    column.defaultValue = defaultSql ? facts?.defaultValue : undefined;
  }

  private setNullable(column: Wanted, model: SchemaObject, fill: Fill | undefined): void {
    column.column!.isNullable = model.column!.isNullable;
    column.fill = fill;
  }

  /** MySQL adds a value without copying the table only at the end. PostgreSQL can put it where the model has it. */
  private withValue(values: string[], value: string, order: string[]): string[] {
    if (values.includes(value)) return values;
    const next =
      this.dialect === 'postgres'
        ? order.slice(order.indexOf(value)).find((later) => values.includes(later))
        : undefined;
    return values.toSpliced(next === undefined ? values.length : values.indexOf(next), 0, value);
  }

  private setValues(column: Wanted, change: (values: string[]) => string[]): void {
    const holder = this.schema.get(`enum type ${column.column!.enumType}`) ?? column;
    column.values = holder.values = change(holder.values!);
  }

  private addIndex(index: SchemaObject): string | undefined {
    const lacking = columnsOf(index).find((name) => !columnIn(this.schema, index.parent!, name, this.dialect));
    if (lacking) return `the column ${lacking} is not added`;
    // A unique index does all that the constraint would, and can be built while the table is in use.
    this.putIndex({ ...index, kind: 'index' });
    return undefined;
  }

  private putIndex(index: SchemaObject): void {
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
    this.put({
      ...index,
      bare,
      name: bare === index.bare ? index.name : bare,
      where: this.source.conditions.get(labelOf(index)),
    });
  }

  /** @param leaving may still be there when the name is given. */
  private freeName(name: string, isRival: (other: SchemaObject) => unknown, leaving: SchemaObject[]): string {
    const taken = new Set(
      [...this.schema.values(), ...leaving].filter(isRival).map(({ bare = '' }) => bare?.toLowerCase()),
    );
    let free = fittingName(name, '');
    for (let number = 2; taken.has(free.toLowerCase()); number++) free = fittingName(name, `_${number}`);
    return free;
  }

  private addForeignKey(key: SchemaObject, mismatch: Mismatch): void {
    const { columns, table, references } = key.foreignKey!;
    const [column, referenced] = [
      columnIn(this.schema, key.parent!, columns[0]!, this.dialect),
      columnIn(this.schema, table, references[0]!, this.dialect),
    ];
    if (!column || !referenced || relationIn(this.schema, table)!.kind !== 'table') {
      if (mismatch.model === key) this.left.set(mismatch, 'a column that it needs is not added');
      return;
    }
    // MySQL joins no two columns of different collations by a key.
    const isNew = !this.built.has(labelOf(column));
    if (this.dialect === 'mysql' && isNew && familyOf(typeOf(column)) === 'text') {
      this.setCollation(column, referenced.column!.collation);
    }
    const isInOldTable = this.built.has(`table ${key.parent}`);
    const bare = this.keyName(
      key,
      isInOldTable ? `${relationIn(this.schema, key.parent!)!.bare}_${column.bare}` : undefined,
    );
    this.put({ ...key, bare, name: this.dialect === 'mysql' || /^[a-z_][a-z\d_]*$/.test(bare) ? bare : `"${bare}"` });
  }

  private keyName(key: SchemaObject, start: string | undefined): string {
    const isRival = (other: SchemaObject): unknown =>
      other.foreignKey && (this.dialect === 'mysql' || other.parent === key.parent);
    return this.freeName(start === undefined ? key.bare! : fittingName(start, '_fkey'), isRival, [
      ...this.built.values(),
    ]);
  }

  /** Migrations often add the same key twice, under two names. */
  private twinsOf(object: SchemaObject): SchemaObject[] {
    const identity = identityOf(object, this.dialect);
    return [...this.schema.values()].filter(
      (other) => other.parent === object.parent && identityOf(other, this.dialect) === identity,
    );
  }

  private takeAction(key: SchemaObject, model: SchemaObject, action: 'onDelete' | 'onUpdate'): void {
    for (const twin of this.twinsOf(key)) twin.foreignKey![action] = model.foreignKey![action];
  }

  /** Takes with it all that cannot be without it. */
  private drop(object: SchemaObject): void {
    const fold = (name: string): string => foldName(name, this.dialect);
    const has = (names: string[] = []): boolean => names.map(fold).includes(fold(object.bare!));
    const isWanted = (index: SchemaObject): boolean =>
      partsOf(this.models, index.parent!).some(
        (other) => identityOf(other, this.dialect) === identityOf(index, this.dialect),
      );
    const depends = (other: SchemaObject): boolean => {
      if (object.kind === 'table') return other.parent === object.name || other.foreignKey?.table === object.name;
      if (object.foreignKey) {
        return isImplied(other, this.built, this.dialect) && isIndexOf(other, object) && !isWanted(other);
      }
      if (!object.column) return false;
      return (
        (other.parent === object.parent && has(columnsOf(other))) ||
        (other.foreignKey?.table === object.parent && has(other.foreignKey.references))
      );
    };
    const isCheckOnIt = ({ kind, index, foreignKey, definition }: SchemaObject): boolean =>
      kind === 'constraint' && !index && !foreignKey && definition.includes(object.bare!);
    for (const part of object.column ? partsOf(this.schema, object.parent!) : []) {
      const guardsOthers = depends(part)
        ? columnsOf(part).length > 1 && part.index?.role !== 'plain'
        : this.dialect === 'postgres' && isCheckOnIt(part);
      if (guardsOthers) {
        this.consequences.push(`The ${labelOf(part)} goes with the column ${object.bare}: ${part.definition}`);
      }
    }
    const twins = this.twinsOf(object).filter(({ index }) => index?.role !== 'primary');
    for (const each of [...twins, ...[...this.schema.values()].filter(depends)]) this.schema.delete(labelOf(each));
  }

  /** What follows from the other changes. */
  private settle(object: SchemaObject): void {
    const isUsedIn = (schema: Schema): boolean =>
      [...schema.values()].some(({ column }) => column?.enumType === object.name);
    if (object.kind === 'enum type' && isUsedIn(this.built) && !isUsedIn(this.schema)) {
      this.schema.delete(labelOf(object));
    }

    // A key cannot set a required column to NULL. It then refuses, since deleting rows is not ours to choose.
    const isRequiredIn = (schema: Schema): boolean =>
      columnsOf(object).some(
        (name) => columnIn(schema, object.parent!, name, this.dialect)?.column!.isNullable === false,
      );
    const isUntouched = this.built.has(labelOf(object)) && isRequiredIn(this.built);
    if (object.foreignKey?.onDelete === 'SET NULL' && isRequiredIn(this.schema) && !isUntouched) {
      object.foreignKey.onDelete = this.dialect === 'mysql' ? 'RESTRICT' : 'NO ACTION';
      const subject = `${relationIn(this.schema, object.parent!)!.bare}.${columnsOf(object).join()}`;
      this.consequences.push(
        `${subject} is required, so its foreign key now refuses a delete that would set it to NULL.`,
      );
    }
  }

  private settleOnMysql(key: SchemaObject): void {
    const was = this.built.get(labelOf(key))?.foreignKey;
    if (!was) return;
    const { columns, onDelete, onUpdate } = key.foreignKey!;
    // The server drops no index that a key relies on, unless there is another.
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
    // One statement can swap two keys only if their names differ.
    if (was.onDelete === onDelete && was.onUpdate === onUpdate) return;
    const bare = this.keyName(key, `${key.parent}_${columns[0]}`);
    this.schema.delete(labelOf(key));
    this.put({ ...key, name: bare, bare });
  }
}
