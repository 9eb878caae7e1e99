import type { Dialect } from '../../../base/dialect';
import type { Schema, SchemaObject } from '../../../schema/schema';
import type { ModelColumn } from '../reader/description';

/** The two schemas of a comparison. */
export interface Sides {
  models: Schema;
  /** What the migrations build. */
  built: Schema;
  dialect: Dialect;
  /** For a column of the models, or its foreign key. */
  factsOf(object: SchemaObject): ModelColumn | undefined;
}

/** One part of a table that both sides have. One of them may lack the part. */
export interface Place {
  table: string;
  model?: SchemaObject;
  built?: SchemaObject;
}
