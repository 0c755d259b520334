import type { Application } from 'express';
import { isSamePath } from '../controllers/route-builder';

/** What Express 4 and 5 keep for each route and each `use`. */
interface Layer {
  route?: { path: unknown; methods: { post?: boolean; _all?: boolean }; stack: { handle: unknown }[] };
  handle: { stack?: Layer[] };
  /** It gives the part that matched or, in older versions, puts that in `path`. */
  match(path: string): boolean | { path: string };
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
    if (!route) {
      const match = handle.stack && layer.match(path);
      return match && isAmong(handle.stack!, path.slice((match === true ? layer : match).path?.length), ours);
    }
    const isAtPath = [route.path].flat().some((each) => isSamePath(each, path));
    return isAtPath && (route.methods.post ?? route.methods._all) && !ours.has(route.stack[0]?.handle);
  });
}
