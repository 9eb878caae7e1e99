import { extname } from 'node:path';
import { codeOf } from '../base/errors';

const hooks = require.extensions;
const atStart = { ...hooks };

/**
 * A .sequelizerc may load @babel/register or ts-node, with aliases and plugins that only it knows. Such a hook gets
 * the file first, as under sequelize-cli. Ours is the way where there is none, or it leaves the file as it is.
 */
export function requireThroughHook(path: string, require: () => unknown, transpile: () => Promise<unknown>): unknown {
  const extension = extname(path);
  // Merely loading coffeescript sets a hook, which only throws.
  if (hooks[extension] === atStart[extension] || extension === '.coffee') return transpile();
  try {
    return require();
  } catch (error) {
    if (
      error instanceof SyntaxError ||
      /^ERR_REQUIRE_/.test(codeOf(error)) ||
      /diagnostic/.test(Object.keys(error as object).join())
    ) {
      return transpile();
    }
    throw error;
  }
}
