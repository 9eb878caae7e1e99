import { aroundModuleLoads } from '../../../base/module-loads';
import type { Actions, Association, Model, Sequelize, SequelizeClass } from './internals';

/** What the author of a model wrote about an attribute, before any association filled in the rest. */
export type Stated = Actions & { allowNull?: boolean };

type Method<This> = (this: This, ...args: unknown[]) => unknown;
type Prototype<This> = Record<string, Method<This>>;

const SEQUELIZE_FILE = /[\\/]sequelize[\\/]lib[\\/](.*)\.js$/;
const ASSOCIATION = /^associations[\\/](?:belongs-to|belongs-to-many|has-one|has-many)$/;

/**
 * Patches every copy of Sequelize that this process loads from here on. The patches keep it from reaching a database,
 * and record its instances and what the models state about their foreign keys.
 */
export class Instruments {
  readonly sequelizes: Sequelize[] = [];
  private readonly stated = new Map<Model, Map<string, Stated>>();

  constructor(private readonly refuse: (attempt: string) => Error) {
    aroundModuleLoads((load, module) => {
      load();
      this.fit(module);
    });
  }

  statedOf(model: Model, attribute: string): Stated {
    return this.stated.get(model)?.get(attribute) ?? model.rawAttributes[attribute] ?? {};
  }

  private fit({ filename, exports }: NodeJS.Module): void {
    const [, part = ''] = SEQUELIZE_FILE.exec(filename) ?? [];
    const { sequelizes, refuse } = this;
    const nothing = function (this: unknown): Promise<unknown> {
      return Promise.resolve(this);
    };
    if (part === 'model') Object.assign(exports as object, { sync: nothing });
    if (part === 'sequelize') {
      const query = (): Promise<never> => Promise.reject(refuse('send a query'));
      Object.assign((exports as SequelizeClass).prototype, { sync: nothing, authenticate: nothing, query });
    }
    if (/^dialects[\\/]abstract[\\/]connection-manager$/.test(part)) {
      before<{ sequelize: Sequelize }>(exports, 'initPools', ({ sequelize }) => sequelizes.push(sequelize));
    }
    if (ASSOCIATION.test(part)) before<Association>(exports, '_injectAttributes', (each) => this.note(each));
  }

  /**
   * Records what the author stated about a foreign key. The association is about to write its own defaults into the
   * attribute, such as ON DELETE SET NULL, and after that the two cannot be told apart.
   */
  private note(association: Association): void {
    const { associationType, source, target, through, foreignKey, otherKey, options } = association;
    const holder = through?.model ?? (associationType === 'BelongsTo' ? source : target);
    if (!this.stated.has(holder)) this.stated.set(holder, new Map());
    const add = (name: string, ...sources: (Stated | undefined)[]): void => {
      const all = [this.statedOf(holder, name), ...sources];
      const first = <Key extends keyof Stated>(key: Key): Stated[Key] =>
        all.map((each) => each?.[key]).find((value) => value !== undefined);
      this.stated
        .get(holder)!
        .set(name, { onDelete: first('onDelete'), onUpdate: first('onUpdate'), allowNull: first('allowNull') });
    };
    add(foreignKey, association.foreignKeyAttribute, options);
    if (through && otherKey) add(otherKey, association.otherKeyAttribute);
  }
}

function before<This>(exports: unknown, method: string, listener: (self: This) => unknown): void {
  const { prototype } = exports as { prototype: Prototype<This> };
  const original = prototype[method]!;
  prototype[method] = function (...args) {
    listener(this);
    return original.apply(this, args);
  };
}
