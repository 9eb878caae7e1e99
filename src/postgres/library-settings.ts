import pg from 'pg';
import type { LibrarySettings, SettingValues } from '../database/engine';

// pg cannot list its parsers. Only the built-in types have the same id in every database, and theirs are below this.
const BUILT_IN_TYPES = 10_000;

const { getTypeParser, setTypeParser } = pg.types as unknown as {
  getTypeParser: (typeId: number) => unknown;
  setTypeParser: (typeId: number, parser: unknown) => void;
};

/** `pg.defaults` by name, and the type parsers by the type's id. */
export const librarySettings: LibrarySettings = {
  read() {
    const values: SettingValues = new Map(Object.entries(pg.defaults));
    for (let typeId = 0; typeId < BUILT_IN_TYPES; typeId++) values.set(typeId, getTypeParser(typeId));
    return values;
  },

  write(values) {
    for (const [key, value] of values) {
      if (typeof key === 'number') setTypeParser(key, value);
      else Object.assign(pg.defaults, { [key]: value });
    }
  },
};
