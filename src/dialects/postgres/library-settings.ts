import type pg from 'pg';
import type { LibrarySettings, SettingValues } from '../../database/engine';

// pg cannot list its parsers, so each type id below this is tried. That covers the built-in types, which are the only
// ones to have the same id in every database.
const BUILT_IN_TYPES = 10_000;

/** Gives access to pg's global settings: `pg.defaults` keyed by name, and the type parsers keyed by the type's id. */
export function settingsOf({ defaults, types }: typeof pg): LibrarySettings {
  const { getTypeParser, setTypeParser } = types as unknown as {
    getTypeParser: (typeId: number) => unknown;
    setTypeParser: (typeId: number, parser: unknown) => void;
  };
  // No type has the id 0, so this is what pg gives for every type without a parser.
  const asText = getTypeParser(0);
  return {
    read() {
      const values: SettingValues = new Map(Object.entries(defaults));
      for (let typeId = 0; typeId < BUILT_IN_TYPES; typeId++) {
        const parser = getTypeParser(typeId);
        if (parser !== asText) values.set(typeId, parser);
      }
      return values;
    },

    write(values) {
      for (const [key, value] of values) {
        if (typeof key === 'number') setTypeParser(key, value ?? asText);
        else Object.assign(defaults, { [key]: value });
      }
    },
  };
}
