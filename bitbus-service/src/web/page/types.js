// The API's JSON, as far as the page reads it. /api/openapi.json describes every field.
//
// Only the type checker reads this file, so the service does not serve it.

/**
 * @typedef {object} Status What the master sends twice a second.
 * @property {string} time
 * @property {Line[]} lines
 * @property {Station[]} stations
 * @property {Transfer[]} transfers
 */

/**
 * @typedef {object} Snapshot The whole state, which replaces all earlier events.
 * @property {Status} status
 * @property {Point[]} points
 * @property {Alarm[]} listed
 */

/**
 * @typedef {object} Line
 * @property {string} name
 * @property {string} url
 * @property {string?} down Why it is down.
 * @property {string} duty
 * @property {string?} trouble
 * @property {number?} load
 * @property {number} frames_per_second
 * @property {number} damaged
 */

/**
 * @typedef {object} Station
 * @property {string} line
 * @property {number} address
 * @property {string?} name
 * @property {boolean} awake
 * @property {number?} clock_offset In seconds.
 * @property {boolean?} synchronised
 * @property {number} timeouts
 * @property {number} damaged
 * @property {number} records
 * @property {Collection} collection
 */

/**
 * @typedef {object} Collection How far the archive is behind a station.
 * @property {number} waiting
 * @property {number} waiting_bytes
 * @property {number} behind In seconds.
 * @property {number} trouble_count
 * @property {{name: string, cause: string}[]} troubles
 */

/**
 * @typedef {object} Transfer
 * @property {string} line
 * @property {number} station
 * @property {string} name
 * @property {number} done
 * @property {number?} total
 */

/**
 * @typedef {object} Frame
 * @property {string} line
 * @property {string} time
 * @property {boolean} sent
 * @property {number?} station
 * @property {string} text
 */

/** @typedef {number | boolean | string | null} Value */

/**
 * @typedef {object} Declaration A point, or a command's argument, as its station declares it.
 * @property {string} name
 * @property {string} kind
 * @property {string} unit
 * @property {boolean} writable
 * @property {number[]?} range
 * @property {string} [description]
 * @property {{number: number, name: string}[]} [labels]
 * @property {boolean} [interlock]
 */

/**
 * @typedef {object} PointState
 * @property {string} line
 * @property {number} station
 * @property {Value} value
 * @property {string?} time
 * @property {string} quality
 * @property {string} [label]
 * @property {string} [digits] An integer that a JavaScript number would round.
 * @property {string} [cause] Why an interlock is tripped.
 * @property {string} [reason] Why there is no value.
 * @property {number} [low]
 * @property {number} [high]
 * @property {number} [warning_low]
 * @property {number} [warning_high]
 * @property {number[]} [peaks]
 * @property {number} [smoothed]
 * @property {number} [ever_set]
 * @property {number[]} [split]
 */

/** @typedef {Declaration & PointState} Point */

/**
 * @typedef {object} Command
 * @property {string} name
 * @property {string} description
 * @property {(Declaration & {default: Value})[]} arguments
 */

/**
 * @typedef {object} Alarm A row of the history has only the fields up to `time`.
 * @property {string} line
 * @property {number} station
 * @property {string} name
 * @property {string} kind
 * @property {boolean} raised
 * @property {string} time
 * @property {number} id
 * @property {string} level
 * @property {string} stage
 * @property {string} text
 * @property {string} since
 * @property {number} count
 * @property {Act} [acknowledged]
 * @property {Act} [shelved]
 */

/**
 * @typedef {object} Act What a person did to an alarm.
 * @property {string} by
 * @property {string} time
 * @property {string} note
 * @property {string} [until]
 */

/**
 * @typedef {object} LogEntry
 * @property {string} change
 * @property {Alarm} alarm
 * @property {Act} [act]
 */

/**
 * @typedef {object} Series A point in the history.
 * @property {string} line
 * @property {number} station
 * @property {string} name
 * @property {string} kind
 * @property {string} unit
 */

/** @typedef {Series & {time: string, value: number | boolean}} Setting */

/**
 * @typedef {object} Span The samples in one column of a plot. Times are in ms since 1970.
 * @property {number} first When the first was taken.
 * @property {number} last When the last was taken.
 * @property {number} opening The first value.
 * @property {number} closing The last value.
 * @property {number} low
 * @property {number} high
 * @property {number} count
 * @property {boolean} followsGap Samples are missing before it.
 */

/** @typedef {Series & {point: Point?, spans: Span[]}} Curve */

export {};
