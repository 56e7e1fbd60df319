!> Whatever Fortran lets a caller pass gives the answer of a plain array, with default integers of any size.
program arguments
  use, intrinsic :: iso_c_binding, only: c_bool
  use, intrinsic :: iso_fortran_env, only: int32, int64, real32, real64
  use stencilmg
  implicit none
  integer, parameter :: nx = 40, ny = 30
  character(*), parameter :: walls = "boundary.all = 'dirichlet'"
  type cell
    real(real64) :: f, k, p
    real(real32) :: single
    integer :: label
    logical :: is_solid
  end type
  type(cell), target :: cells(nx, ny)
  real(real64), pointer :: component(:, :)
  real(real64) :: k(nx, ny), f(nx, ny), u(nx, ny), want(nx, ny), wide(0:2 * nx, -3:ny), turned(ny, nx)
  real(real64) :: line(9), block(5, 6, 7), other(5, 6, 7)
  type(stencilmg_solver) :: solver
  type(stencilmg_field) :: kept, several(2)
  type(stencilmg_field), allocatable :: list(:)
  integer :: i, j

  k = reshape([((1 + i + 2 * j, i = 1, nx), j = 1, ny)], shape(k))
  f = reshape([((i * j, i = 1, nx), j = 1, ny)], shape(f))
  cells%f = f
  cells%k = k
  cells%label = nint(k)
  cells%is_solid = .false.
  call require(stencilmg_set_threads(2))
  call require(stencilmg_create(solver, walls, [stencilmg_field("equation.beta", k)]))
  call require(stencilmg_solve(solver, f, want))

  call require(stencilmg_solve(solver, -f, u))
  call compare(-u, "an expression")
  call require(stencilmg_solve(solver, cells%f, cells%p))
  call compare(cells%p, "components")
  call require(stencilmg_solve(solver, real(f, real32), cells%single))
  call compare(real(cells%single, real64), "floats")
  cells%p = 0
  component => cells%p
  call require(stencilmg_solve(solver, f, component))
  call compare(cells%p, "a pointer to a component")
  turned = transpose(f)
  call require(stencilmg_solve(solver, transpose(turned), wide(2 * nx:2:-2, 1:)))
  call compare(wide(2 * nx:2:-2, 1:), "a transpose and a section")
  call require(stencilmg_solve(solver, f([(i, i = 1, nx)], :), u))
  call compare(u, "a vector of subscripts")

  call with_field([stencilmg_field("equation.beta", 1 / (1 / k))], "a field of an expression")
  call with_field([stencilmg_field("equation.beta", cells%k)], "a field of a component")
  component => cells%k
  call with_field([stencilmg_field("equation.beta", component)], "a field of a pointer")
  wide(2 * nx:2:-2, 1:) = k
  call with_field([stencilmg_field("equation.beta", wide(2 * nx:2:-2, 1:))], "a field of a section")
  call through_a_dummy(wide(2 * nx:2:-2, 1:))
  turned = transpose(k)
  call with_field([stencilmg_field("equation.beta", transpose(turned))], "a field of a transpose")
  call with_field([stencilmg_field("equation.beta", cells%label)], "default integers")
  call with_field([stencilmg_field("equation.beta", int(k, int32))], "int32")
  call with_field([stencilmg_field("equation.beta", int(k, int64))], "int64")
  call with_field([stencilmg_field("equation.beta", real(k, real32))], "a field of floats")
  kept = stencilmg_field("equation.beta", k)
  several(1) = stencilmg_field("equation.alpha", 0 * k)
  several(2) = kept
  list = [stencilmg_field("equation.beta", k), several(1), stencilmg_field("solver.guess", f)]
  k = -1
  call with_field([kept], "a field whose array has changed")
  call with_field(several, "an array of fields")
  call with_field(list, "an allocatable list")
  call with_field([stencilmg_field("equation.alpha", 0 * k), stencilmg_field("equation.beta", cells%k)], "a constructor")

  call twice(stencilmg_field("equation.beta", cells%k))

  cells(7:9, 4:20)%is_solid = .true.
  call require(stencilmg_update(solver, "", [stencilmg_field("mask.solid", merge(1, 0, cells%is_solid))]))
  call require(stencilmg_solve(solver, f, want))
  call with_field([stencilmg_field("mask.solid", cells%is_solid)], "logicals")
  call with_field([stencilmg_field("mask.solid", logical(cells%is_solid, c_bool))], "logicals of C")
  call with_field([stencilmg_field("boundary.x_low.dirichlet", 0)], "a number")
  if (stencilmg_update(solver, "", [stencilmg_field("equation.beta", k(1:0, :))]) /= STENCILMG_BAD_INPUT) error stop "empty"
  call stencilmg_free(solver)

  call require(stencilmg_create(solver, walls // new_line("a") // "grid.cells = [8]"))
  call require(stencilmg_solve(solver, [(2.0_real64, i = 1, 9)], line))
  if (abs(line(5) - 0.25) > 1e-9) error stop "a constructor"
  call stencilmg_free(solver)
  call require(stencilmg_create(solver, walls // new_line("a") // "grid.cells = [4, 5, 6]"))
  call random_number(block)
  call require(stencilmg_solve(solver, -block, other))
  call require(stencilmg_solve(solver, (block), block))
  if (.not. maxval(abs(block + other)) < 1e-9 * maxval(block)) error stop "three axes"
  call stencilmg_free(solver)
  deallocate (list)

contains

  subroutine require(code)
    integer, intent(in) :: code
    if (code /= STENCILMG_OK) error stop stencilmg_message()
  end subroutine

  subroutine compare(found, what)
    real(real64), intent(in) :: found(:, :)
    character(*), intent(in) :: what
    if (.not. maxval(abs(found - want)) < 1e-6 * maxval(want)) error stop what
  end subroutine

  subroutine with_field(field, what)
    type(stencilmg_field), intent(in) :: field(:)
    character(*), intent(in) :: what
    call require(stencilmg_update(solver, "", field))
    call require(stencilmg_solve(solver, f, u))
    call compare(u, what)
  end subroutine

  subroutine twice(field)
    type(stencilmg_field), intent(in) :: field
    call with_field([field], "a field that no variable holds")
    call with_field([field, stencilmg_field("equation.alpha", 0)], "the same again")
    do i = 1, 300
      call require(stencilmg_update(solver, "", [stencilmg_field("solver.guess", i)]))
    end do
    call with_field([field], "the same after many others")
  end subroutine

  subroutine through_a_dummy(values)
    real(real64), intent(in) :: values(:, :)
    call with_field([stencilmg_field("equation.beta", values)], "a field of an assumed shape")
    call through_any_rank(values)
  end subroutine

  subroutine through_any_rank(values)
    real(real64), intent(in) :: values(..)
    call with_field([stencilmg_field("equation.beta", values)], "a field of an assumed rank")
  end subroutine
end program
