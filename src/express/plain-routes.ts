import type { Application } from 'express';
import { isSamePath } from '../controllers/route-builder';

/** What Express 4 and 5 keep for each route and each `use`. */
interface Layer {
  route?: { path: unknown; methods: { post?: boolean; _all?: boolean }; stack: { handle: unknown }[] };
  handle: { stack?: Layer[] };
  /** Sets `path` to the part that matched. */
  match(path: string): boolean;
  path?: string;
}

/** Whether the app, or a router in it, has a POST route at this very path with a handler other than `ours`. */
export function hasPlainRoute(app: Application, path: string, ours: ReadonlySet<unknown>): boolean {
  // Express 4 throws if its `router` is read.
  const { stack } = (app._router ?? app.router) as { stack: Layer[] };
  return isAmong(stack, path, ours);
}

function isAmong(layers: Layer[], path: string, ours: ReadonlySet<unknown>): boolean {
  return layers.some((layer) => {
    const { route, handle } = layer;
    if (!route) return handle.stack && layer.match(path) && isAmong(handle.stack, path.slice(layer.path?.length), ours);
    const isAtPath = [route.path].flat().some((each) => isSamePath(each, path));
    return isAtPath && (route.methods.post ?? route.methods._all) && !ours.has(route.stack[0]?.handle);
  });
}
