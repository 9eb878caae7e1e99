import type { Schema } from './schema';

/**
 * Something that has a schema: a live database, the migrations or the models. The last two are built on a scratch
 * database, so that every source is read from the same catalog and spelt by the same server.
 */
export interface SchemaSource {
  read(): Promise<Schema>;
}
