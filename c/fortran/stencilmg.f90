!> stencilmg for Fortran 2018. Compile this file with your program, and link with the C library.
!>
!> Sources and solutions are used where they lie, sections included, and the first index is x. Each function returns one of the
!> codes of stencilmg.h, which is the reference, and stencilmg_message() then names the cause.
module stencilmg
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: stencilmg_create, stencilmg_shape, stencilmg_solve, stencilmg_update, stencilmg_get_report, stencilmg_summary
  public :: stencilmg_fluxes, stencilmg_free, stencilmg_message, stencilmg_set_threads, stencilmg_version
  public :: stencilmg_create_split, stencilmg_electrode_flux, assignment(=)

  integer, parameter, public :: STENCILMG_OK = 0, STENCILMG_NOT_CONVERGED = 1, STENCILMG_BAD_INPUT = 2
  integer, parameter, public :: STENCILMG_OUT_OF_MEMORY = 3, STENCILMG_INTERNAL_ERROR = 4
  integer, parameter, public :: STENCILMG_CONVERGED = 0, STENCILMG_PRECISION_FLOOR = 1, STENCILMG_MAX_CYCLES = 2
  integer, parameter, public :: STENCILMG_DIVERGED = 3
  integer(c_int), parameter :: DOUBLE = 0, FLOAT = 1

  type, public :: stencilmg_solver
    private
    type(c_ptr) :: handle = c_null_ptr
  end type

  type, bind(c) :: array_t
    type(c_ptr) :: data = c_null_ptr
    integer(c_int) :: kind = 0, axes = 0
    integer(c_int64_t) :: shape(3) = 1, strides(3) = 0
  end type

  type, bind(c) :: field_t
    type(c_ptr) :: key
    type(array_t) :: array
  end type

  type, bind(c) :: block_t
    integer(c_int) :: axes
    integer(c_int64_t) :: first(3) = 0, shape(3) = 1
  end type

  !> Interoperable types with one name and the same components are one type. So this is mpi_f08's, and the module needs no MPI.
  type, bind(c) :: MPI_Comm
    integer(c_int) :: MPI_VAL
  end type

  !> stencilmg_field("equation.beta", beta) holds a copy of a number, or of an array of reals, integers or logicals.
  type, public :: stencilmg_field
    private
    character(len=128, kind=c_char) :: key = c_null_char
    type(array_t) :: layout
    real(c_double), allocatable :: values(:)
  end type

  !> gfortran never frees a function's result that stands between [ and ] (GCC bug 116679). So each thread keeps the fields that
  !> it has made in a list, newest first, and hands out pointers, from which constructors and assignments make their own copies.
  type :: made_t
    type(stencilmg_field) :: field
    logical :: is_old = .false. ! whether the library has been given fields since
    type(made_t), pointer :: next => null()
  end type

  type, bind(c), public :: stencilmg_report
    integer(c_int) :: status, warnings
    integer(c_int64_t) :: cycles
    real(c_double) :: initial_residual, relative_residual, removed_mean, algebraic_error, discretisation_error
    real(c_double) :: setup_seconds, solve_seconds, boundary_flux(7)
  end type

  interface stencilmg_field
    module procedure field_of_doubles, field_of_floats, field_of_int32, field_of_int64, field_of_logicals, field_of_bools
  end interface

  !> It does what the intrinsic one does, without gfortran's warning of a pointer on the right.
  interface assignment(=)
    module procedure assign_field
  end interface

  !> stencilmg_create_split(solver, description, comm, first, shape [, fields]), as in stencilmg_mpi.h, but `first` counts from 1.
  !> The communicator is one of mpi_f08, or an integer.
  interface stencilmg_create_split
    module procedure create_split_typed, create_split_integer
  end interface

  interface stencilmg_set_threads
    module procedure set_threads_int32, set_threads_int64
  end interface

  !> stencilmg_solve(solver, f, u [, from_u] [, from_history]). For the description's source, leave out f and write u=u.
  interface stencilmg_solve
    module procedure solve_doubles, solve_floats
  end interface

  !> stencilmg_fluxes(solver, u, axis, fluxes), where axis is the dimension of the arrays: 1 for x.
  interface stencilmg_fluxes
    module procedure fluxes_doubles, fluxes_floats
  end interface

  interface
    integer(c_int) function c_create(description, fields, count, handle) bind(c, name="stencilmg_create")
      import
      character(kind=c_char), intent(in) :: description(*)
      type(field_t), intent(in) :: fields(*)
      integer(c_int), value :: count
      type(c_ptr), intent(out) :: handle
    end function

    integer(c_int) function c_create_split(description, fields, count, comm, block, handle) &
      bind(c, name="stencilmg_create_split_in_fortran")
      import
      character(kind=c_char), intent(in) :: description(*)
      type(field_t), intent(in) :: fields(*)
      integer(c_int), value :: count, comm
      type(block_t), intent(in) :: block
      type(c_ptr), intent(out) :: handle
    end function

    integer(c_int) function c_update(handle, changes, fields, count) bind(c, name="stencilmg_update")
      import
      type(c_ptr), value :: handle
      character(kind=c_char), intent(in) :: changes(*)
      type(field_t), intent(in) :: fields(*)
      integer(c_int), value :: count
    end function

    integer(c_int) function c_shape(handle, axes, shape) bind(c, name="stencilmg_shape")
      import
      type(c_ptr), value :: handle
      integer(c_int), intent(inout) :: axes
      integer(c_int64_t), intent(inout) :: shape(3)
    end function

    integer(c_int) function c_solve(handle, f, u, start) bind(c, name="stencilmg_solve")
      import
      type(c_ptr), value :: handle
      type(array_t), intent(in), optional :: f
      type(array_t), intent(in) :: u
      integer(c_int), value :: start
    end function

    integer(c_int) function c_fluxes(handle, u, axis, fluxes) bind(c, name="stencilmg_fluxes")
      import
      type(c_ptr), value :: handle
      type(array_t), intent(in) :: u, fluxes
      integer(c_int), value :: axis
    end function

    integer(c_int) function c_get_report(handle, report) bind(c, name="stencilmg_get_report")
      import
      type(c_ptr), value :: handle
      type(stencilmg_report), intent(out) :: report
    end function

    integer(c_int) function c_electrode_flux(handle, label, flux) bind(c, name="stencilmg_electrode_flux")
      import
      type(c_ptr), value :: handle
      integer(c_int), value :: label
      real(c_double), intent(out) :: flux
    end function

    type(c_ptr) function c_summary(handle) bind(c, name="stencilmg_summary")
      import
      type(c_ptr), value :: handle
    end function

    subroutine c_free(handle) bind(c, name="stencilmg_free")
      import
      type(c_ptr), value :: handle
    end subroutine

    type(c_ptr) function c_message() bind(c, name="stencilmg_message")
      import
    end function

    type(c_ptr) function c_version() bind(c, name="stencilmg_version")
      import
    end function

    integer(c_int) function c_set_threads(count) bind(c, name="stencilmg_set_threads")
      import
      integer(c_int), value :: count
    end function

    type(c_ptr) function c_place_of_thread() bind(c, name="stencilmg_place_of_thread")
      import
    end function

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  !> Separate the lines of the description with new_line("a").
  integer function stencilmg_create(solver, description, fields) result(code)
    type(stencilmg_solver), intent(out) :: solver
    character(*), intent(in) :: description
    type(stencilmg_field), intent(in), optional, target :: fields(:)
    type(field_t), allocatable :: given(:)
    call refer_to(fields, given)
    code = c_create(description // c_null_char, given, size(given, kind=c_int), solver%handle)
  end function

  integer function create_split_typed(solver, description, comm, first, shape, fields) result(code)
    type(stencilmg_solver), intent(out) :: solver
    character(*), intent(in) :: description
    type(MPI_Comm), intent(in) :: comm
    integer, intent(in) :: first(:), shape(:)
    type(stencilmg_field), intent(in), optional, target :: fields(:)
    type(field_t), allocatable :: given(:)
    type(block_t) :: block
    block%axes = merge(size(shape, kind=c_int), -1_c_int, size(first) == size(shape))
    if (block%axes <= 3) block%first(:block%axes) = first(:block%axes) - 1
    if (block%axes <= 3) block%shape(:block%axes) = shape(:block%axes)
    call refer_to(fields, given)
    code = c_create_split(description // c_null_char, given, size(given, kind=c_int), comm%MPI_VAL, block, solver%handle)
  end function

  integer function create_split_integer(solver, description, comm, first, shape, fields) result(code)
    type(stencilmg_solver), intent(out) :: solver
    character(*), intent(in) :: description
    integer, intent(in) :: comm, first(:), shape(:)
    type(stencilmg_field), intent(in), optional, target :: fields(:)
    code = create_split_typed(solver, description, MPI_Comm(int(comm, c_int)), first, shape, fields)
  end function

  integer function stencilmg_update(solver, changes, fields) result(code)
    type(stencilmg_solver), intent(in) :: solver
    character(*), intent(in) :: changes
    type(stencilmg_field), intent(in), optional, target :: fields(:)
    type(field_t), allocatable :: given(:)
    call refer_to(fields, given)
    code = c_update(solver%handle, changes // c_null_char, given, size(given, kind=c_int))
  end function

  subroutine refer_to(fields, given)
    type(stencilmg_field), intent(in), optional, target :: fields(:)
    type(field_t), allocatable, intent(out) :: given(:)
    type(made_t), pointer :: made
    integer :: i
    made => list_of_thread()
    do while (associated(made))
      made%is_old = .true.
      made => made%next
    end do
    allocate (given(0))
    if (.not. present(fields)) return
    given = [(field_t(c_loc(fields(i)%key), fields(i)%layout), i = 1, size(fields))]
    do i = 1, size(fields)
      if (allocated(fields(i)%values)) given(i)%array%data = c_loc(fields(i)%values)
    end do
  end subroutine

  !> The points along each axis.
  integer function stencilmg_shape(solver, shape) result(code)
    type(stencilmg_solver), intent(in) :: solver
    integer(c_int64_t), allocatable, intent(out) :: shape(:)
    integer(c_int64_t) :: lengths(3)
    integer(c_int) :: axes
    axes = 0
    lengths = 1
    code = c_shape(solver%handle, axes, lengths)
    shape = lengths(:axes)
  end function

  integer function solve_doubles(solver, f, u, from_u, from_history) result(code)
    type(stencilmg_solver), intent(in) :: solver
    real(c_double), intent(in), optional, target :: f(..)
    real(c_double), intent(inout), target :: u(..)
    logical, intent(in), optional :: from_u, from_history
    type(array_t), allocatable :: source
    if (present(f)) source = of_doubles(f)
    code = c_solve(solver%handle, source, of_doubles(u), start(from_u, from_history))
  end function

  integer function solve_floats(solver, f, u, from_u, from_history) result(code)
    type(stencilmg_solver), intent(in) :: solver
    real(c_float), intent(in), optional, target :: f(..)
    real(c_float), intent(inout), target :: u(..)
    logical, intent(in), optional :: from_u, from_history
    type(array_t), allocatable :: source
    if (present(f)) source = of_floats(f)
    code = c_solve(solver%handle, source, of_floats(u), start(from_u, from_history))
  end function

  integer(c_int) function start(from_u, from_history)
    logical, intent(in), optional :: from_u, from_history
    start = 0
    if (present(from_u)) start = merge(1_c_int, 0_c_int, from_u)
    if (present(from_history)) start = merge(2_c_int, start, from_history)
  end function

  integer function fluxes_doubles(solver, u, axis, fluxes) result(code)
    type(stencilmg_solver), intent(in) :: solver
    real(c_double), intent(in), target :: u(..)
    integer, intent(in) :: axis
    real(c_double), intent(inout), target :: fluxes(..)
    code = c_fluxes(solver%handle, of_doubles(u), int(min(max(axis, 0), 9) - 1, c_int), of_doubles(fluxes))
  end function

  integer function fluxes_floats(solver, u, axis, fluxes) result(code)
    type(stencilmg_solver), intent(in) :: solver
    real(c_float), intent(in), target :: u(..)
    integer, intent(in) :: axis
    real(c_float), intent(inout), target :: fluxes(..)
    code = c_fluxes(solver%handle, of_floats(u), int(min(max(axis, 0), 9) - 1, c_int), of_floats(fluxes))
  end function

  integer function stencilmg_get_report(solver, report) result(code)
    type(stencilmg_solver), intent(in) :: solver
    type(stencilmg_report), intent(out) :: report
    code = c_get_report(solver%handle, report)
  end function

  integer function stencilmg_electrode_flux(solver, label, flux) result(code)
    type(stencilmg_solver), intent(in) :: solver
    integer, intent(in) :: label
    real(c_double), intent(out) :: flux
    code = c_electrode_flux(solver%handle, int(label, c_int), flux)
  end function

  subroutine stencilmg_free(solver)
    type(stencilmg_solver), intent(inout) :: solver
    call c_free(solver%handle)
    solver%handle = c_null_ptr
  end subroutine

  integer function set_threads_int32(count) result(code)
    integer(c_int32_t), intent(in) :: count
    code = c_set_threads(count)
  end function

  integer function set_threads_int64(count) result(code)
    integer(c_int64_t), intent(in) :: count
    code = c_set_threads(int(max(-1_c_int64_t, min(count, int(huge(0_c_int), c_int64_t))), c_int))
  end function

  function stencilmg_summary(solver) result(text)
    type(stencilmg_solver), intent(in) :: solver
    character(:), allocatable :: text
    text = text_at(c_summary(solver%handle))
  end function

  function stencilmg_message() result(text)
    character(:), allocatable :: text
    text = text_at(c_message())
  end function

  function stencilmg_version() result(text)
    character(:), allocatable :: text
    text = text_at(c_version())
  end function

  function text_at(address) result(text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(address, letters, [strlen(address)])
    text = transfer(letters, repeat(" ", size(letters)))
  end function

  subroutine assign_field(to, from)
    type(stencilmg_field), intent(inout) :: to
    type(stencilmg_field), intent(in) :: from
    real(c_double), allocatable :: values(:)
    if (allocated(from%values)) allocate (values, source=from%values)
    call move_alloc(values, to%values)
    to%key = from%key
    to%layout = from%layout
  end subroutine

  !> The start of this thread's list, which holds no field itself.
  function list_of_thread() result(list)
    type(made_t), pointer :: list
    type(c_ptr), pointer :: place
    call c_f_pointer(c_place_of_thread(), place)
    if (.not. c_associated(place)) then
      allocate (list)
      place = c_loc(list)
    end if
    call c_f_pointer(place, list)
  end function

  !> It frees the values of old fields with the same key. A few of those stay, empty, so that a late use of one is refused.
  function new_field(key, lengths) result(field)
    character(*), intent(in) :: key
    integer(c_int64_t), intent(in) :: lengths(:)
    type(stencilmg_field), pointer :: field
    type(made_t), pointer :: made, before
    integer :: empty
    before => list_of_thread()
    allocate (made)
    made%next => before%next
    before%next => made
    field => made%field
    field%key = trim(key(:min(len(key), len(field%key) - 1))) // c_null_char
    field%layout = dense(DOUBLE, lengths)
    empty = 0
    do while (associated(before%next))
      made => before%next
      if (made%is_old .and. made%field%key == field%key) then
        if (allocated(made%field%values)) deallocate (made%field%values)
        empty = empty + 1
        if (empty > 256) then
          before%next => made%next
          deallocate (made)
          cycle
        end if
      end if
      before => made
    end do
  end function

  function field_of_doubles(key, values) result(field)
    character(*), intent(in) :: key
    real(c_double), intent(in) :: values(..)
    type(stencilmg_field), pointer :: field
    field => new_field(key, shape(values, c_int64_t))
    select rank (values)
    rank (0); field%values = [values]
    rank (1); field%values = [values]
    rank (2); field%values = [values]
    rank (3); field%values = [values]
    end select
  end function

  function field_of_floats(key, values) result(field)
    character(*), intent(in) :: key
    real(c_float), intent(in) :: values(..)
    type(stencilmg_field), pointer :: field
    field => new_field(key, shape(values, c_int64_t))
    select rank (values)
    rank (0); field%values = [values]
    rank (1); field%values = [values]
    rank (2); field%values = [values]
    rank (3); field%values = [values]
    end select
  end function

  function field_of_int32(key, values) result(field)
    character(*), intent(in) :: key
    integer(c_int32_t), intent(in) :: values(..)
    type(stencilmg_field), pointer :: field
    field => new_field(key, shape(values, c_int64_t))
    select rank (values)
    rank (0); field%values = [values]
    rank (1); field%values = [values]
    rank (2); field%values = [values]
    rank (3); field%values = [values]
    end select
  end function

  function field_of_int64(key, values) result(field)
    character(*), intent(in) :: key
    integer(c_int64_t), intent(in) :: values(..)
    type(stencilmg_field), pointer :: field
    field => new_field(key, shape(values, c_int64_t))
    select rank (values)
    rank (0); field%values = real([values], c_double)
    rank (1); field%values = real([values], c_double)
    rank (2); field%values = real([values], c_double)
    rank (3); field%values = real([values], c_double)
    end select
  end function

  function field_of_logicals(key, values) result(field)
    character(*), intent(in) :: key
    logical, intent(in) :: values(..)
    type(stencilmg_field), pointer :: field
    field => new_field(key, shape(values, c_int64_t))
    select rank (values)
    rank (0); field%values = merge(1, 0, [values])
    rank (1); field%values = merge(1, 0, [values])
    rank (2); field%values = merge(1, 0, [values])
    rank (3); field%values = merge(1, 0, [values])
    end select
  end function

  function field_of_bools(key, values) result(field)
    character(*), intent(in) :: key
    logical(c_bool), intent(in) :: values(..)
    type(stencilmg_field), pointer :: field
    field => new_field(key, shape(values, c_int64_t))
    select rank (values)
    rank (0); field%values = merge(1, 0, [values])
    rank (1); field%values = merge(1, 0, [values])
    rank (2); field%values = merge(1, 0, [values])
    rank (3); field%values = merge(1, 0, [values])
    end select
  end function

  !> An array without gaps, and as yet without data.
  type(array_t) function dense(kind, lengths) result(array)
    integer(c_int), intent(in) :: kind
    integer(c_int64_t), intent(in) :: lengths(:)
    array%kind = kind
    array%axes = size(lengths, kind=c_int)
    if (array%axes <= 3) array%shape(:array%axes) = lengths
    array%strides = [1_c_int64_t, array%shape(1), array%shape(1) * array%shape(2)]
  end function

  !> The bounds are asked for, since those of a compiler's temporary need not start at 1. Each type has its own function,
  !> since gfortran reads past the end of a descriptor when it passes an array of any rank on as class(*).
  type(array_t) function of_doubles(values) result(array)
    real(c_double), intent(in), target :: values(..)
    type(c_ptr) :: places(0:3)
    integer(c_int64_t) :: i(3), j(3)
    array = dense(DOUBLE, shape(values, c_int64_t))
    if (rank(values) < 1 .or. rank(values) > 3 .or. any(array%shape < 1)) return
    i = 1
    select rank (values)
    rank (1)
      i(:1) = lbound(values, kind=c_int64_t)
      j = i + min(array%shape - 1, 1_c_int64_t)
      places(:1) = [c_loc(values(i(1))), c_loc(values(j(1)))]
    rank (2)
      i(:2) = lbound(values, kind=c_int64_t)
      j = i + min(array%shape - 1, 1_c_int64_t)
      places(:2) = [c_loc(values(i(1), i(2))), c_loc(values(j(1), i(2))), c_loc(values(i(1), j(2)))]
    rank (3)
      i = lbound(values, kind=c_int64_t)
      j = i + min(array%shape - 1, 1_c_int64_t)
      places(:1) = [c_loc(values(i(1), i(2), i(3))), c_loc(values(j(1), i(2), i(3)))]
      places(2:) = [c_loc(values(i(1), j(2), i(3))), c_loc(values(i(1), i(2), j(3)))]
    end select
    call locate(array, places, storage_size(values, c_intptr_t) / 8)
  end function

  type(array_t) function of_floats(values) result(array)
    real(c_float), intent(in), target :: values(..)
    type(c_ptr) :: places(0:3)
    integer(c_int64_t) :: i(3), j(3)
    array = dense(FLOAT, shape(values, c_int64_t))
    if (rank(values) < 1 .or. rank(values) > 3 .or. any(array%shape < 1)) return
    i = 1
    select rank (values)
    rank (1)
      i(:1) = lbound(values, kind=c_int64_t)
      j = i + min(array%shape - 1, 1_c_int64_t)
      places(:1) = [c_loc(values(i(1))), c_loc(values(j(1)))]
    rank (2)
      i(:2) = lbound(values, kind=c_int64_t)
      j = i + min(array%shape - 1, 1_c_int64_t)
      places(:2) = [c_loc(values(i(1), i(2))), c_loc(values(j(1), i(2))), c_loc(values(i(1), j(2)))]
    rank (3)
      i = lbound(values, kind=c_int64_t)
      j = i + min(array%shape - 1, 1_c_int64_t)
      places(:1) = [c_loc(values(i(1), i(2), i(3))), c_loc(values(j(1), i(2), i(3)))]
      places(2:) = [c_loc(values(i(1), j(2), i(3))), c_loc(values(i(1), i(2), j(3)))]
    end select
    call locate(array, places, storage_size(values, c_intptr_t) / 8)
  end function

  !> Takes the places of the first element and of its neighbour along each axis. If they are not a whole number of elements
  !> apart, the array stays without data, and the library refuses it.
  subroutine locate(array, places, bytes)
    type(array_t), intent(inout) :: array
    type(c_ptr), intent(in) :: places(0:)
    integer(c_intptr_t), intent(in) :: bytes
    integer(c_intptr_t) :: steps(array%axes)
    steps = transfer(places(1:array%axes), steps) - transfer(places(0), bytes)
    array%strides(:array%axes) = steps / bytes
    if (all(mod(steps, bytes) == 0)) array%data = places(0)
  end subroutine
end module
