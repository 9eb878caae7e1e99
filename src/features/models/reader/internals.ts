// The parts of Sequelize 5 and 6 that the reader uses, most of which its types leave out.

export type Actions = Partial<Record<'onDelete' | 'onUpdate', string>>;
export type QualifiedName = string | { tableName: string; schema?: string; delimiter?: string };

export interface Attribute extends Actions {
  field: string;
  fieldName: string;
  type: { values?: string[]; type?: { values?: string[] } };
  allowNull?: boolean;
  defaultValue?: unknown;
  validate?: object;
  set?: unknown;
  references?: { model: QualifiedName; key?: string; deferrable?: { toString(generator: unknown): string } };
}

export interface Index {
  name?: string;
  where?: unknown;
}

export interface Model {
  name: string;
  sequelize: Sequelize;
  options: Record<string, unknown>;
  rawAttributes: Record<string, Attribute>;
  tableAttributes: Record<string, Attribute>;
  uniqueKeys: Record<string, { fields: string[] }>;
  _indexes: Index[];
  _timestampAttributes: { createdAt?: string; updatedAt?: string };
  getTableName(): QualifiedName;
  associate?(models: Record<string, Model>): void;
}

export interface Generator {
  escape(value: unknown, attribute?: Attribute): string;
  quoteIdentifier(name: string): string;
  quoteTable(table: QualifiedName): string;
}

export interface QueryInterface {
  queryGenerator?: Generator;
  QueryGenerator?: Generator;
  createTable(table: QualifiedName, attributes: object, options: object, model: Model): Promise<unknown>;
  addIndex(table: QualifiedName, index: object): Promise<unknown>;
}

export interface Sequelize {
  models: Record<string, Model>;
  connectionManager: object;
  getDialect(): string;
  getQueryInterface(): QueryInterface;
}

export interface SequelizeClass {
  new (options: object): Sequelize;
  prototype: Sequelize;
  DataTypes: object;
}

export interface Association {
  associationType: string;
  source: Model;
  target: Model;
  through?: { model: Model };
  foreignKey: string;
  otherKey?: string;
  foreignKeyAttribute?: Partial<Attribute>;
  otherKeyAttribute?: Partial<Attribute>;
  options: Actions;
}
