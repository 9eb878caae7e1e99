import type { Reference } from 'eslint-scope';
import { GLOBALS, MEMBERS_OF_GLOBALS } from './harmless';
import { isImport } from './origins';
import { nameOf, type Node, parentOf, stringOf, type SyntaxTree } from './syntax-tree';

// These names may be missing from `globalThis`, yet be there for a script. The module's wrapper provides the first
// three, and only some versions of Node have the others.
const NOT_ALWAYS_GLOBAL = new Set(['require', 'module', 'jitiImport', 'fetch', 'WebSocket']);

/** Each use of a global that is not known to be harmless. */
export function doubtfulGlobals({ references }: SyntaxTree): Set<Node> {
  const free = [...references.values()].filter(({ resolved, identifier }) => !resolved && isDoubtful(identifier.name));
  const firstUses = new Map<string, Reference>();
  for (const use of free.sort((a, b) => a.identifier.range![0] - b.identifier.range![0])) {
    if (!firstUses.has(use.identifier.name)) firstUses.set(use.identifier.name, use);
  }
  // Sloppy code leaves out declarations, as in `for (row of rows)`. Such a variable holds what the file put there.
  const isOwn = (name: string): boolean => firstUses.get(name)!.isWriteOnly() && !MEMBERS_OF_GLOBALS.has(name);
  return new Set(free.map(({ identifier }) => identifier).filter((node) => !isOwn(node.name) && !isHarmlessUse(node)));
}

/**
 * Whether a name is a real global that is not known to be harmless. Using an undefined name can only throw. So a typo
 * in `down` does not count as external access, which would cost `up` its transaction.
 */
function isDoubtful(name: string): boolean {
  return !GLOBALS.has(name) && (name in globalThis || NOT_ALWAYS_GLOBAL.has(name));
}

function isHarmlessUse(node: Node): boolean {
  const parent = parentOf(node);
  const isListed = (member: Node): boolean => MEMBERS_OF_GLOBALS.get(nameOf(node))?.has(nameOf(member)) ?? false;
  switch (parent.type) {
    // An operator looks at a value, as in `typeof window` or `require.main === module`, and does not hand it on.
    case 'UnaryExpression':
    case 'BinaryExpression':
      return MEMBERS_OF_GLOBALS.has(nameOf(node)) || parent.operator === 'typeof';
    case 'MemberExpression':
      return parent.object === node && (isListed(parent) || (nameOf(node) === 'module' && isImporter(parent)));
    case 'VariableDeclarator':
      return parent.id.type === 'ObjectPattern' && parent.id.properties.every(isListed);
    case 'CallExpression':
      // jiti names the type of a decorated member so: `Reflect.metadata('design:type', Function)`.
      return isImporter(node) || (nameOf(node) === 'Function' && stringOf(parent.arguments[0]) === 'design:type');
    default:
      return false;
  }
}

/**
 * Whether the node is the function in an import, as `require` is in `require('pg')`. Such a use is harmless by itself,
 * since `accessOf` judges the module that is imported.
 */
function isImporter(node: Node): boolean {
  const parent = parentOf(node);
  return parent.type === 'CallExpression' && parent.callee === node && isImport(parent);
}
