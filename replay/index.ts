/**
 * Recording, opening, replaying and questioning traces. A browser gets all of it that needs no file.
 * @module vkledger/replay
 */

export * from './browser.js';
export { openDeviceReport, openTrace } from './import/open-file.js';
export { type FollowOptions, followTrace } from './live/follow.js';
export type { TraceUpdate, UpdateEvent, UpdateStart } from './live/update.js';
export { type FileFlightOptions, type FlightRecording, recordFlight } from './record/flight-file.js';
export { type FileRecordOptions, type Recording, record } from './record/record.js';
export { saveTrace } from './trace/io/save.js';
