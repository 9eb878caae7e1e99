import type { Connections } from './connections';
import type { Engine } from './engine';
import type { Store } from './store';

export interface Database {
  engine: Engine;
  connections: Connections;
  store: Store;
}
