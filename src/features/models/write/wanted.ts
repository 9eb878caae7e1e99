import type { Dialect } from '../../../base/dialect';
import { labelOf, mentions, partsOf, relationIn, type Schema, type SchemaObject } from '../../../schema/schema';
import type { Mismatch } from '../compare/mismatch';
import type { ModelsSource } from '../compare/models-source';
import {
  columnIn,
  columnsOf,
  foldName,
  identityOf,
  isImplied,
  isIndexOf,
  usersOf,
  usualAction,
} from '../compare/names';
import { type Fill, put, type Wanted } from './change';
import { isEnum } from './enums';
import { WantedColumns } from './wanted-columns';
import { WantedKeys } from './wanted-keys';

// Tables and columns are added before the other mismatches are mended, since indexes and keys need them.
const FIRST = ['missing-table', 'missing-column'];

/** The schema that the migrations build, with the chosen mismatches mended and nothing else changed. */
export class WantedSchema {
  readonly schema: Map<string, Wanted>;
  /** The mismatches for which no migration can be written, each with the reason. */
  readonly left = new Map<Mismatch, string>();
  /** Warnings about side effects that no model asked for, such as a unique key that goes with a dropped column. */
  readonly consequences: string[] = [];
  private readonly newKeys: { key: SchemaObject; mismatch: Mismatch }[] = [];
  private readonly columns: WantedColumns;
  private readonly keys: WantedKeys;

  constructor(
    private readonly built: Schema,
    private readonly models: Schema,
    source: ModelsSource,
    private readonly dialect: Dialect,
  ) {
    this.schema = new Map(structuredClone([...built]));
    this.columns = new WantedColumns(this.schema, models, source, dialect);
    this.keys = new WantedKeys(this.schema, built, this.columns, source, dialect);
  }

  mend(mismatches: Mismatch[], fills: Map<string, Fill>): void {
    const placeOf = ({ rule, drops }: Mismatch): number => (drops ? -1 : FIRST.includes(rule) ? 0 : 1);
    for (const mismatch of mismatches.toSorted((a, b) => placeOf(a) - placeOf(b))) {
      const obstacle = mismatch.obstacle ?? this.mendOne(mismatch, fills.get(mismatch.subject));
      if (obstacle) this.left.set(mismatch, obstacle);
    }
    for (const { key, mismatch } of this.newKeys) {
      const obstacle = this.keys.addForeignKey(key);
      if (obstacle && mismatch.model === key) this.left.set(mismatch, obstacle);
    }
    for (const object of [...this.schema.values()]) this.settle(object);
    if (this.dialect === 'mysql') {
      for (const object of [...this.schema.values()]) if (object.foreignKey) this.keys.settleOnMysql(object);
    }
  }

  /**
   * Makes optional the columns that a post-deploy file will drop. The new code does not fill them, and has to be able
   * to insert until they are gone.
   */
  relax(columns: SchemaObject[]): void {
    for (const column of columns) this.schema.get(labelOf(column))!.column!.isNullable = true;
  }

  /** Returns the reason if the mismatch cannot be mended. */
  private mendOne(mismatch: Mismatch, fill: Fill | undefined): string | undefined {
    const { rule, model, built, value } = mismatch;
    const own = (built && this.schema.get(labelOf(built)))!;
    switch (rule) {
      case 'missing-table':
        return void this.addTable(model!, mismatch);
      case 'missing-column':
        return void this.columns.addColumn(model!, fill);
      case 'missing-index':
      case 'missing-unique-key':
        return this.keys.addIndex(model!);
      case 'missing-foreign-key':
        return void this.newKeys.push({ key: model!, mismatch });
      case 'other-type':
      case 'shorter-column':
        return this.columns.retype(own, model!);
      case 'missing-enum-value':
        return void this.columns.setValues(own, (values) => this.columns.withValue(values, value!, model!.values!));
      case 'extra-enum-value':
        return void this.columns.setValues(own, (values) => values.filter((each) => each !== value));
      case 'missing-not-null':
      case 'extra-not-null':
        return void this.columns.setNullable(own, model!, fill);
      case 'other-default':
      case 'extra-default':
        return void this.columns.takeDefault(own, model!);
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

  private addTable(table: SchemaObject, mismatch: Mismatch): void {
    put(this.schema, table);
    const space = [...this.models.values()].find(
      ({ kind, name }) => kind === 'schema' && [table.schema, `"${table.schema}"`].includes(name),
    );
    if (space && !this.schema.has(labelOf(space))) put(this.schema, space);
    for (const part of partsOf(this.models, table.name)) {
      if (part.column) this.columns.addColumn(part);
      if (part.index) this.keys.putIndex(part);
      if (part.foreignKey) this.newKeys.push({ key: part, mismatch });
    }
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

  /** Removes an object and everything that depends on it, such as the indexes and keys of a column. */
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
      kind === 'constraint' && !index && !foreignKey && mentions(definition, object);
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

  /** Makes the changes that follow from the others, such as dropping an enum type that has lost its last column. */
  private settle(object: SchemaObject): void {
    const isUsedIn = (schema: Schema): boolean => usersOf(object.name, schema).length > 0;
    if (isEnum(object) && isUsedIn(this.built) && !isUsedIn(this.schema)) {
      this.schema.delete(labelOf(object));
    }

    // ON DELETE SET NULL cannot work on a required column. The key is changed to refuse the delete instead, since
    // CASCADE would delete rows, and only the user may choose that.
    const isRequiredIn = (schema: Schema): boolean =>
      columnsOf(object).some(
        (name) => columnIn(schema, object.parent!, name, this.dialect)?.column!.isNullable === false,
      );
    const isUntouched = this.built.has(labelOf(object)) && isRequiredIn(this.built);
    if (object.foreignKey?.onDelete === 'SET NULL' && isRequiredIn(this.schema) && !isUntouched) {
      object.foreignKey.onDelete = usualAction(this.dialect);
      const subject = `${relationIn(this.schema, object.parent!)!.bare}.${columnsOf(object).join()}`;
      this.consequences.push(
        `${subject} is required, so its foreign key now refuses a delete that would set it to NULL.`,
      );
    }
  }
}
