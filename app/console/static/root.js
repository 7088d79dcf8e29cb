// Where the service is, with any path prefix. This file is at console/static/ under it.

export const ROOT = new URL("../../", import.meta.url).pathname;
