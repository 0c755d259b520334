import { viewOf } from './faults';
import { STORES } from './stores';

/** The built-in stores, and one with nothing but the methods that `TokenStore` requires. */
export const EVERY_STORE = { ...STORES, 'a minimal store': () => viewOf(STORES.memory()) };
